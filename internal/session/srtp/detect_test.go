package srtp

import (
	"bytes"
	"testing"

	"github.com/avsync/avsync/internal/media"
)

func FuzzReadHeader(f *testing.F) {
	f.Add([]byte("\x90\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x07\xbe\xde\x00\x01\x1fabcbody"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, ok := ReadHeader(data); ok {
			if new(Detector).Add(media.Format{Codec: "PCMU", ClockRate: 8000}, p); !bytes.HasSuffix(data[12:], p.Payload) {
				t.Fatal("the payload overlaps the header")
			}
		}
	})
}
