package source

import (
	"cmp"
	"errors"
	"io"
	"time"

	"github.com/abema/go-mp4"

	"github.com/avsync/avsync/internal/media"
)

const (
	maxSamples    = 1 << 23 // in a track: over 38 hours at 60 frames a second
	maxSampleSize = 64 << 20
)

var errMP4Damaged = errors.New("the MP4 file's index is damaged, or has over 8 million frames in a track")

// mp4Sample says where a frame is, and when, in its track's time scale.
type mp4Sample struct {
	offset, dts    int64
	size, duration uint32
	ptsOffset      int32
}

// mp4Track is the boxes of one track, and the samples of its fragments.
type mp4Track struct {
	track
	frame     framer
	id        uint32
	timescale int
	edits     mp4.Elst
	times     mp4.Stts
	offsets   mp4.Ctts
	chunking  mp4.Stsc
	sizes     mp4.Stsz
	chunks    []uint64
	defaults  mp4.Trex
	samples   []mp4Sample
	decoded   int64 // the decode time after the last sample
}

// mp4Index gathers what the boxes say, in file order.
type mp4Index struct {
	file      io.ReaderAt
	timescale int
	tracks    []*mp4Track
	current   *mp4Track
	fragment  mp4.Tfhd
	moof      int64
	data      int64 // where the fragment's next samples are
}

// randomAccess is a file that can be read in any order.
type randomAccess interface {
	io.ReadSeeker
	io.ReaderAt
}

func readMP4(file randomAccess) (*container, error) {
	index := &mp4Index{file: file, current: &mp4Track{}}
	_, err := mp4.ReadBoxStructure(file, index.visit)
	// A file that is cut short after its index still has frames to give.
	if len(index.tracks) == 0 || errors.Is(err, errMP4Damaged) {
		return nil, cmp.Or(err, errors.New("the MP4 file has no index; it may be cut short"))
	}
	c := &container{}
	for _, t := range index.tracks {
		if t.format.Kind == "" || !c.wants(t.format.Kind) {
			continue
		}
		if t.timescale == 0 || index.timescale == 0 {
			return nil, errMP4Damaged
		}
		t.next = t.frames(file, t.start(index.timescale))
		c.tracks = append(c.tracks, t.track)
	}
	return c, nil
}

func (x *mp4Index) visit(h *mp4.ReadHandle) (any, error) {
	switch name := h.BoxInfo.Type.String(); name {
	case "trak":
		t := &mp4Track{}
		x.current, x.tracks = t, append(x.tracks, t)
		if _, err := h.Expand(); err != nil {
			return nil, errMP4Damaged
		}
		return nil, t.unpack()
	case "moof":
		x.moof, x.data = int64(h.BoxInfo.Offset), int64(h.BoxInfo.Offset)
		return h.Expand()
	case "moov", "edts", "mdia", "minf", "stbl", "stsd", "mvex", "traf":
		return h.Expand()
	case "mvhd", "tkhd", "elst", "mdhd", "hdlr", "stts", "ctts", "stsc", "stsz", "stco", "co64", "trex", "tfhd", "tfdt", "trun", "dOps":
		box, _, err := h.ReadPayload()
		if err != nil {
			return nil, err
		}
		return nil, x.take(box)
	case "avcC":
		record := make([]byte, min(h.BoxInfo.Size-h.BoxInfo.HeaderSize, 1<<16))
		_, err := x.file.ReadAt(record, int64(h.BoxInfo.Offset+h.BoxInfo.HeaderSize))
		x.current.format, x.current.frame = h264Format(record), videoFrame
		return nil, err
	default:
		if len(h.Path) < 2 || h.Path[len(h.Path)-2] != mp4.BoxTypeStsd() {
			return nil, nil
		}
		switch x.current.name = name; name {
		case "avc1", "Opus":
			return h.Expand()
		case "jpeg":
			x.current.format, x.current.frame = videoFormat(media.JPEG), videoFrame
		}
		return nil, nil
	}
}

func (x *mp4Index) find(id uint32) *mp4Track {
	for _, t := range x.tracks {
		if t.id == id {
			return t
		}
	}
	return &mp4Track{}
}

func (x *mp4Index) take(box mp4.IBox) error {
	t := x.current
	switch b := box.(type) {
	case *mp4.Mvhd:
		x.timescale = int(b.Timescale)
	case *mp4.Tkhd:
		t.id = b.TrackID
	case *mp4.Elst:
		t.edits = *b
	case *mp4.Mdhd:
		t.timescale = int(b.Timescale)
	case *mp4.Hdlr:
		t.format.Kind = cmp.Or(t.format.Kind, map[string]media.Kind{"soun": media.Audio, "vide": media.Video}[string(b.HandlerType[:])])
	case *mp4.DOps:
		t.format, t.frame = opusFormat(int(b.OutputChannelCount)), opusFrame
	case *mp4.Stts:
		t.times = *b
	case *mp4.Ctts:
		t.offsets = *b
	case *mp4.Stsc:
		t.chunking = *b
	case *mp4.Stsz:
		t.sizes = *b
	case *mp4.Stco:
		for _, offset := range b.ChunkOffset {
			t.chunks = append(t.chunks, uint64(offset))
		}
	case *mp4.Co64:
		t.chunks = b.ChunkOffset
	case *mp4.Trex:
		x.find(b.TrackID).defaults = *b
	case *mp4.Tfhd:
		x.current, x.fragment = x.find(b.TrackID), *b
		if b.CheckFlag(mp4.TfhdBaseDataOffsetPresent) {
			x.data = int64(b.BaseDataOffset)
		} else if b.CheckFlag(mp4.TfhdDefaultBaseIsMoof) {
			x.data = x.moof
		}
		x.fragment.BaseDataOffset = uint64(x.data)
	case *mp4.Tfdt:
		t.decoded = int64(b.GetBaseMediaDecodeTime())
	case *mp4.Trun:
		return x.takeRun(b)
	}
	return nil
}

// takeRun adds the samples of a fragment.
func (x *mp4Index) takeRun(run *mp4.Trun) error {
	const dataOffsetPresent = 1
	t := x.current
	if run.CheckFlag(dataOffsetPresent) {
		x.data = int64(x.fragment.BaseDataOffset) + int64(run.DataOffset)
	}
	if len(t.samples)+int(run.SampleCount) > maxSamples {
		return errMP4Damaged
	}
	for i := range int(run.SampleCount) {
		var entry mp4.TrunEntry
		if i < len(run.Entries) {
			entry = run.Entries[i]
		}
		s := mp4Sample{
			offset: x.data, dts: t.decoded, ptsOffset: cmp.Or(entry.SampleCompositionTimeOffsetV1, int32(entry.SampleCompositionTimeOffsetV0)),
			size:     cmp.Or(entry.SampleSize, x.fragment.DefaultSampleSize, t.defaults.DefaultSampleSize),
			duration: cmp.Or(entry.SampleDuration, x.fragment.DefaultSampleDuration, t.defaults.DefaultSampleDuration),
		}
		t.samples = append(t.samples, s)
		x.data += int64(s.size)
		t.decoded += int64(s.duration)
	}
	return nil
}

// unpack turns the run-length tables of a track into samples.
func (t *mp4Track) unpack() error {
	if t.format.Codec == "" {
		return nil
	}
	if t.sizes.SampleCount > maxSamples {
		return errMP4Damaged
	}
	t.samples = make([]mp4Sample, t.sizes.SampleCount)
	for i := range t.samples {
		if t.samples[i].size = t.sizes.SampleSize; i < len(t.sizes.EntrySize) {
			t.samples[i].size = t.sizes.EntrySize[i]
		}
	}
	rest := t.samples
	take := func(n uint32) (taken []mp4Sample) {
		taken = rest[:min(int64(n), int64(len(rest)))]
		rest = rest[len(taken):]
		return taken
	}
	for _, entry := range t.times.Entries {
		run := take(entry.SampleCount)
		for i := range run {
			run[i].dts, run[i].duration = t.decoded, entry.SampleDelta
			t.decoded += int64(entry.SampleDelta)
		}
	}
	rest = t.samples
	for e, entry := range t.offsets.Entries {
		run := take(entry.SampleCount)
		for i := range run {
			run[i].ptsOffset = int32(t.offsets.GetSampleOffset(e))
		}
	}
	rest = t.samples
	var perChunk uint32
	for chunk, offset := range t.chunks {
		if next := t.chunking.Entries; len(next) > 0 && int(next[0].FirstChunk) <= chunk+1 {
			perChunk, t.chunking.Entries = next[0].SamplesPerChunk, next[1:]
		}
		run := take(perChunk)
		for i := range run {
			run[i].offset = int64(offset)
			offset += uint64(run[i].size)
		}
	}
	if len(rest) > 0 {
		return errMP4Damaged
	}
	return nil
}

// start returns where the edit list puts the track's time 0: after any empty
// edits, and before the part that the first real one skips.
func (t *mp4Track) start(movieTimescale int) (start time.Duration) {
	for i := range t.edits.Entries {
		if skip := t.edits.GetMediaTime(i); skip >= 0 {
			return start - ticks(skip, t.timescale)
		}
		start += ticks(int64(t.edits.GetSegmentDuration(i)), movieTimescale)
	}
	return start
}

func (t *mp4Track) frames(file io.ReaderAt, start time.Duration) func() (media.Frame, error) {
	samples := t.samples
	var earliest int32 // negative offsets would show a frame before it is decoded
	for _, s := range samples {
		earliest = min(earliest, s.ptsOffset)
	}
	return func() (media.Frame, error) {
		for len(samples) > 0 && samples[0].size == 0 {
			samples = samples[1:]
		}
		if len(samples) == 0 {
			return media.Frame{}, io.EOF
		}
		s := samples[0]
		if samples = samples[1:]; s.size > maxSampleSize {
			return media.Frame{}, errors.New("a frame is over the limit of 64 MiB")
		}
		data := make([]byte, s.size)
		if _, err := file.ReadAt(data, s.offset); errors.Is(err, io.EOF) {
			return media.Frame{}, io.ErrUnexpectedEOF
		} else if err != nil {
			return media.Frame{}, err
		}
		f := t.frame(start+ticks(s.dts+int64(s.ptsOffset), t.timescale), data)
		f.DTS = start + ticks(s.dts+int64(earliest), t.timescale)
		f.Duration = cmp.Or(f.Duration, ticks(int64(s.duration), t.timescale))
		return f, nil
	}
}
