package sdpfile

import (
	"bytes"
	"encoding/base64"
	"strings"

	"github.com/avsync/avsync/internal/media"
)

// parseParameterSets takes H.264's from a=fmtp. It passes over bad ones, as
// streams carry their own too.
func parseParameterSets(f *media.Format, value string) {
	for parameter := range strings.SplitSeq(value, ";") {
		name, sets, _ := strings.Cut(parameter, "=")
		if !strings.EqualFold(name, "sprop-parameter-sets") {
			continue
		}
		for set := range strings.SplitSeq(sets, ",") {
			nalu, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(set, "="))
			switch nalu = bytes.TrimPrefix(nalu, []byte{0, 0, 0, 1}); {
			case err != nil || len(nalu) == 0:
			case nalu[0]&0x1f == 7:
				f.SPS = nalu
			case nalu[0]&0x1f == 8:
				f.PPS = nalu
			}
		}
	}
}
