package source

import (
	"testing"
	"time"

	"github.com/abema/go-mp4"

	"github.com/avsync/avsync/internal/media"
)

func TestEditLists(t *testing.T) {
	pause := mp4.ElstEntry{SegmentDurationV0: 500, MediaTimeV0: -1}
	part := mp4.ElstEntry{SegmentDurationV0: 200, MediaTimeV0: 1}
	for name, tc := range map[string]struct {
		edits   []mp4.ElstEntry
		start   time.Duration
		samples int
		codec   media.Codec
	}{
		"none":      {nil, 0, 5, media.JPEG},
		"a part":    {[]mp4.ElstEntry{part}, -100 * ms, 3, media.JPEG},
		"delayed":   {[]mp4.ElstEntry{pause, part}, 400 * ms, 3, media.JPEG},
		"two parts": {[]mp4.ElstEntry{part, pause, part}, -100 * ms, 3, ""},
	} {
		track := mp4Track{timescale: 10, edits: mp4.Elst{Entries: tc.edits}, samples: []mp4Sample{{dts: 0}, {dts: 1}, {dts: 2}, {dts: 3}, {dts: 4}}}
		track.setCodec(videoFormat(media.JPEG), jpegFrame)
		if start := track.edit(1000, false); start != tc.start || len(track.samples) != tc.samples || track.format.Codec != tc.codec {
			t.Errorf("%s: %d samples of %q from %v", name, len(track.samples), track.format.Codec, start)
		}
	}
}
