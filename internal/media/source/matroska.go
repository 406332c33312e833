package source

import (
	"cmp"
	"io"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
)

const (
	// maxLag and maxQueued bound how far a pipe is read past one track to reach
	// the other, which may have paused or ended.
	maxLag    = 2 * time.Second
	maxQueued = 64 << 20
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
	ahead  int // how many frames are read ahead to find decode times
	// unused are the times at which frames already given are shown, and none has yet been decoded, in order.
	unused []time.Duration

	// Sound is timed by counting samples from the start of each unbroken run.
	rate    int
	start   time.Duration
	samples int64
}

// readMatroskaFile reads each track with a reader of its own, so that it does
// not matter how they are interleaved.
func readMatroskaFile(file io.ReaderAt) (*container, error) {
	return readMatroska(func() (*demuxer, error) { return newDemuxer(io.NewSectionReader(file, 0, math.MaxInt64)) }, maxReorder)
}

// readMatroskaPipe reads tracks that are interleaved in decode order. H.264 is
// read ahead by reorder frames.
func readMatroskaPipe(r io.Reader, reorder int) (*container, error) {
	d, err := newDemuxer(r)
	return readMatroska(func() (*demuxer, error) { return d, err }, reorder)
}

func newDemuxer(r io.Reader) (*demuxer, error) {
	reader, err := matroska.NewReader(r)
	return &demuxer{reader: reader, queues: map[int]*queue{}}, err
}

func readMatroska(open func() (*demuxer, error), reorder int) (*container, error) {
	header, err := open()
	if err != nil {
		return nil, err
	}
	c := &container{}
	for _, t := range header.reader.Tracks {
		format, frame := matroskaFormat(t)
		if !c.admit(format.Kind) {
			continue
		}
		d, err := open()
		if err != nil {
			return nil, err
		}
		q := &queue{frame: frame, rate: format.ClockRate}
		if format.Codec == media.H264 || format.Codec == media.H265 {
			q.ahead = reorder
		}
		if format.Codec != "" {
			d.queues[t.Number] = q
		}
		c.tracks = append(c.tracks, track{format: format, name: t.CodecID, next: func() (media.Frame, error) { return d.next(q) }})
	}
	return c, nil
}

func matroskaFormat(t matroska.Track) (media.Format, framer) {
	layout := pcm{rate: t.Rate, channels: t.Channels, bits: t.Bits}
	switch {
	case t.Encoded:
	case t.CodecID == "V_MPEG4/ISO/AVC":
		return h264Format(t.Private)
	case t.CodecID == "V_MPEGH/ISO/HEVC":
		return h265Format(t.Private)
	case t.CodecID == "A_AAC":
		return aacFormat(t.Private)
	case t.CodecID == "V_VP8":
		return videoFormat(media.VP8), vp8Frame
	case t.CodecID == "V_MJPEG":
		return videoFormat(media.JPEG), jpegFrame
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

// decodeTime makes one up for the next frame, as Matroska has none. Frames are decoded at the times that
// they are shown, taken in order, so that they are as even; but each in time for itself and those ahead.
func (q *queue) decodeTime() time.Duration {
	latest := slices.MinFunc(q.frames[:min(q.ahead+1, len(q.frames))], func(a, b media.Frame) int { return cmp.Compare(a.PTS, b.PTS) }).PTS
	i, _ := slices.BinarySearch(q.unused, q.frames[0].PTS)
	if q.unused = slices.Insert(q.unused, i, q.frames[0].PTS); q.unused[0] > latest {
		q.unused = q.unused[:min(len(q.unused), maxReorder)]
		return latest
	}
	earliest := q.unused[0]
	q.unused = slices.Delete(q.unused, 0, 1)
	return earliest
}

// next returns a track's next frame.
func (d *demuxer) next(q *queue) (media.Frame, error) {
	for len(q.frames) <= q.ahead && d.err == nil && !d.full(q) {
		d.err = d.fill()
	}
	if len(q.frames) == 0 {
		return media.Frame{}, cmp.Or(d.err, errLater)
	}
	f := q.frames[0]
	f.DTS = q.decodeTime()
	q.frames[0], q.frames = media.Frame{}, q.frames[1:]
	d.queued -= len(f.Data)
	return f, nil
}

// full reports whether enough has been read in search of q's next frame.
func (d *demuxer) full(q *queue) bool {
	for _, other := range d.queues {
		if n := len(other.frames); other != q && n > other.ahead && other.frames[n-1].PTS-other.frames[0].PTS > maxLag {
			return true
		}
	}
	return d.queued > maxQueued
}

func (d *demuxer) fill() error {
	block, err := d.reader.Read()
	q := d.queues[block.Track]
	if err != nil || q == nil {
		return err
	}
	if q.samples == 0 || (block.Time-q.end()).Abs() > stampRounding {
		q.start, q.samples = block.Time, 0
	}
	for _, data := range block.Frames {
		if f := q.frame(q.end(), data); len(f.Data) > 0 {
			q.frames = append(q.frames, f)
			q.samples += count(f.Duration, q.rate)
			d.queued += len(f.Data)
		}
	}
	return nil
}

func (q *queue) end() time.Duration { return q.start + ticks(q.samples, q.rate) }
