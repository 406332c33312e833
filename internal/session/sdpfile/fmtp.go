package sdpfile

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/avsync/avsync/internal/media"
)

// parseParameters reads a=fmtp. It passes over bad values, as streams carry their own parameter sets too.
func parseParameters(f *media.Format, text string) {
	for parameter := range strings.SplitSeq(text, ";") {
		name, value, _ := strings.Cut(parameter, "=")
		bits, _ := strconv.ParseUint(value, 10, 4)
		switch strings.ToLower(name) {
		case "sprop-parameter-sets":
			for _, nalu := range parseNALUs(value) {
				switch nalu[0] & 0x1f {
				case 7:
					f.SPS = append(f.SPS[:min(len(f.SPS), maxSPS-1)], nalu)
				case 8:
					f.PPS = append(f.PPS[:min(len(f.PPS), maxSets-1)], nalu)
				}
			}
		case "sprop-vps":
			f.VPS = parseNALUs(value)
		case "sprop-sps":
			f.SPS = parseNALUs(value)
		case "sprop-pps":
			f.PPS = parseNALUs(value)
		case "octet-align":
			f.OctetAligned = bits == 1
		case "config":
			if config, err := hex.DecodeString(value); err == nil && len(config) > 0 {
				f.Config = config
			}
		case "apt":
			f.Associated, _ = parsePayloadType(value)
		case "sizelength":
			f.SizeBits = int(bits)
		case "indexlength":
			f.IndexBits = int(bits)
		}
	}
}

// maxSets bounds the parameter sets of a kind, and maxSPS the SPS of H.264.
const maxSets, maxSPS = 255, 31

// parseNALUs returns the good ones in a list.
func parseNALUs(list string) (units [][]byte) {
	for text := range strings.SplitSeq(list, ",") {
		nalu, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
		if nalu = bytes.TrimPrefix(nalu, []byte{0, 0, 0, 1}); err == nil && len(nalu) > 0 && len(units) < maxSets {
			units = append(units, nalu)
		}
	}
	return units
}

// MIMEFormat returns a format as WebRTC describes it: by a type such as "video/H264", and the text of its a=fmtp.
func MIMEFormat(payloadType uint8, mimeType string, clockRate, channels int, parameters string) (media.Format, error) {
	kind, name, _ := strings.Cut(mimeType, "/")
	f := media.Format{Kind: media.Kind(strings.ToLower(kind)), PayloadType: payloadType & 0x7f}
	parseParameters(&f, strings.ReplaceAll(parameters, " ", ""))
	err := parseRTPMap(&f, fmt.Sprintf("%s/%d/%d", name, clockRate, max(channels, 1)))
	return f, err
}
