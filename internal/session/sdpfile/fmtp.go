package sdpfile

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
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

// parameters returns the text of a format's a=fmtp, if it needs one.
func parameters(f media.Format) string {
	switch f.Codec {
	case media.Opus:
		return fmt.Sprintf("sprop-stereo=%d", min(max(f.Channels-1, 0), 1))
	case media.RTX:
		return fmt.Sprintf("apt=%d", f.Associated)
	case media.H264:
		if len(f.SPS) == 0 || len(f.SPS[0]) < 4 || len(f.PPS) == 0 {
			return "packetization-mode=1"
		}
		return fmt.Sprintf("packetization-mode=1;profile-level-id=%X;sprop-parameter-sets=%s", f.SPS[0][1:4], listNALUs(slices.Concat(f.SPS, f.PPS)))
	case media.H265:
		if len(f.VPS) > 0 && len(f.SPS) > 0 && len(f.PPS) > 0 {
			return fmt.Sprintf("sprop-vps=%s;sprop-sps=%s;sprop-pps=%s", listNALUs(f.VPS), listNALUs(f.SPS), listNALUs(f.PPS))
		}
	case media.AAC:
		// The depacketizer fills in what a camera leaves unsaid.
		if aac, err := payload.NewAAC(f); err == nil && aac.Format.SizeBits == 13 {
			return fmt.Sprintf("streamtype=5;profile-level-id=1;mode=AAC-hbr;sizelength=13;indexlength=%d;indexdeltalength=%[1]d;config=%x", aac.Format.IndexBits, aac.Format.Config)
		}
	}
	return f.Parameters
}

func listNALUs(units [][]byte) string {
	encoded := make([]string, len(units))
	for i, nalu := range units {
		encoded[i] = base64.StdEncoding.EncodeToString(nalu)
	}
	return strings.Join(encoded, ",")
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
