package mpegts

import (
	"bytes"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

// split returns the frames in the data of a PES packet, which must start with one.
func split(codec media.Codec, data []byte) (f media.Format, frames []media.Frame) {
	switch f = (media.Format{Kind: media.Video, Codec: codec}); codec {
	case media.MPV:
		return f, []media.Frame{{Data: data, Key: bytes.HasPrefix(data, []byte{0, 0, 1, 0xb3})}}
	case media.H264, media.H265:
		var au [][]byte
		for nalu := range bytes.SplitSeq(data, []byte{0, 0, 1}) {
			if nalu = bytes.TrimRight(nalu, "\x00"); len(nalu) > 0 {
				au = append(au, nalu)
			}
		}
		if codec == media.H265 {
			return f, []media.Frame{payload.H265Frame(au)}
		}
		return f, []media.Frame{payload.H264Frame(au)}
	}
	return payload.SplitSound(codec, data)
}
