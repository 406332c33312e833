package sdpfile

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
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
			for set := range strings.SplitSeq(value, ",") {
				switch nalu := parseNALU(set); {
				case nalu == nil:
				case nalu[0]&0x1f == 7:
					f.SPS = nalu
				case nalu[0]&0x1f == 8:
					f.PPS = nalu
				}
			}
		case "sprop-vps":
			f.VPS = parseNALU(value)
		case "sprop-sps":
			f.SPS = parseNALU(value)
		case "sprop-pps":
			f.PPS = parseNALU(value)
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

// parseNALU returns the first in a list, or nil.
func parseNALU(text string) []byte {
	text, _, _ = strings.Cut(text, ",")
	nalu, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	if nalu = bytes.TrimPrefix(nalu, []byte{0, 0, 0, 1}); err != nil || len(nalu) == 0 {
		return nil
	}
	return nalu
}
