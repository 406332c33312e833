package avsync

import (
	"testing"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/receiver"
)

func TestAACComesWithTheHeaderThatADecoderNeeds(t *testing.T) {
	const raw = "\x21\x10\x04"
	for name, tc := range map[string]struct {
		config, want string
		decodable    bool
	}{
		"AAC-LC, 48 kHz stereo": {"\x11\x90", "\xff\xf1\x4c\x80\x01\x5f\xfc" + raw, true},
		"no config":             {"", raw, false},
	} {
		f := frameOf(receiver.Played{
			Frame: media.Frame{Data: []byte(raw)}, Decodable: true,
			Format: media.Format{Kind: media.Audio, Codec: media.AAC, ClockRate: 48000, Channels: 2, Config: []byte(tc.config)},
		})
		if f.Codec != AAC || string(f.Data) != tc.want || f.Decodable != tc.decodable {
			t.Errorf("%s: the frame is %+v", name, f)
		}
	}
}
