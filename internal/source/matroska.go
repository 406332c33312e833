package source

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/matroska"
	"github.com/avsync/avsync/internal/media"
)

const (
	// maxQueued bounds how much of one track is read past to reach the other.
	maxQueued = 256 << 20
	// maxReorder is the most frames that H.264 can decode ahead of showing.
	maxReorder = 16
	// stampRounding is how far a container's timestamps may be rounded.
	stampRounding = 2 * time.Millisecond
)

// demuxer lets the tracks of a Matroska stream be read each at its own pace.
type demuxer struct {
	reader *matroska.Reader
	queues map[int]*queue
	queued int
	err    error
}

type queue struct {
	frame  framer
	frames []media.Frame
	end    time.Duration // of the last frame of sound
}

// readMatroska reads a file or a pipe. With inOrder, video is known to have no
// B-frames, and need not be read ahead.
func readMatroska(r io.Reader, inOrder bool) (*container, error) {
	reader, err := matroska.NewReader(r)
	if err != nil {
		return nil, err
	}
	d, c := &demuxer{reader: reader, queues: map[int]*queue{}}, &container{}
	for _, t := range reader.Tracks {
		format, frame := matroskaFormat(t)
		if format.Kind == "" || !c.wants(format.Kind) {
			continue
		}
		ahead := 0
		if format.Codec == media.H264 && !inOrder {
			ahead = maxReorder
		}
		q := &queue{frame: frame}
		if format.Codec != "" {
			d.queues[t.Number] = q
		}
		c.tracks = append(c.tracks, track{format, t.CodecID, func() (media.Frame, error) { return d.next(q, ahead) }})
	}
	return c, nil
}

func matroskaFormat(t matroska.Track) (media.Format, framer) {
	layout := pcm{rate: t.Rate, channels: t.Channels, bits: t.Bits}
	switch {
	case t.Encoded:
	case t.CodecID == "V_MPEG4/ISO/AVC":
		return h264Format(t.Private), videoFrame
	case t.CodecID == "V_VP8":
		return videoFormat(media.VP8), videoFrame
	case t.CodecID == "V_MJPEG":
		return videoFormat(media.JPEG), videoFrame
	case t.CodecID == "A_OPUS":
		return opusFormat(t.Channels), opusFrame
	case t.CodecID == "A_MS/ACM":
		layout, _ = parseWaveFormat(t.Private)
		return layout.format(), layout.frame
	case t.CodecID == "A_PCM/INT/LIT", t.CodecID == "A_PCM/INT/BIG", t.CodecID == "A_PCM/FLOAT/IEEE":
		layout.bigEndian, layout.float = t.CodecID == "A_PCM/INT/BIG", t.CodecID == "A_PCM/FLOAT/IEEE"
		return layout.format(), layout.frame
	}
	return media.Format{Kind: map[matroska.TrackType]media.Kind{matroska.Audio: media.Audio, matroska.Video: media.Video}[t.Type]}, nil
}

// next returns a track's next frame. Matroska has no decode times, so a frame
// is given the earliest time at which it or one of those ahead is shown.
func (d *demuxer) next(q *queue, ahead int) (media.Frame, error) {
	for len(q.frames) <= ahead && d.err == nil {
		d.err = d.fill()
	}
	if len(q.frames) == 0 {
		return media.Frame{}, d.err
	}
	f := q.frames[0]
	f.DTS = slices.MinFunc(q.frames[:min(ahead+1, len(q.frames))], func(a, b media.Frame) int { return cmp.Compare(a.PTS, b.PTS) }).PTS
	q.frames[0], q.frames = media.Frame{}, q.frames[1:]
	d.queued -= len(f.Data)
	return f, nil
}

func (d *demuxer) fill() error {
	block, err := d.reader.Read()
	q := d.queues[block.Track]
	if err != nil || q == nil {
		return err
	}
	at := block.Time
	if q.end != 0 && (at-q.end).Abs() <= stampRounding {
		at = q.end
	}
	for _, data := range block.Frames {
		if len(data) == 0 {
			continue
		}
		f := q.frame(at, data)
		if q.frames = append(q.frames, f); f.Duration > 0 {
			at += f.Duration
			q.end = at
		}
		d.queued += len(f.Data)
	}
	if d.queued > maxQueued {
		return errors.New("its sound and video are stored over 256 MiB apart")
	}
	return nil
}
