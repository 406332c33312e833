package source

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io"

	"github.com/abema/go-mp4"

	"github.com/avsync/avsync/internal/media"
)

const (
	maxSamples    = 1 << 23 // in a track: over 38 hours at 60 frames a second
	maxSampleSize = 64 << 20
	maxRun        = 1 << 17 // samples in one run of a fragment
	maxBoxSize    = 128 << 20
	maxBoxDepth   = 10
)

var errMP4Damaged = errors.New("the MP4 file's index is damaged, or has over 8 million frames in a track")

// mp4Index gathers what the boxes say, in file order.
type mp4Index struct {
	file      io.ReaderAt
	timescale int
	container container
	tracks    []*mp4Track // the first of each kind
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
	end := io.EOF
	if err != nil && index.moof > 0 {
		end = io.ErrUnexpectedEOF
	}
	c := &index.container
	for i, t := range index.tracks {
		if t.timescale == 0 || index.timescale == 0 {
			return nil, errMP4Damaged
		}
		start := t.edit(index.timescale, index.moof > 0)
		t.next = t.frames(file, start, end)
		c.tracks[i] = t.track
	}
	return c, nil
}

func (x *mp4Index) visit(h *mp4.ReadHandle) (any, error) {
	if len(h.Path) > maxBoxDepth {
		return nil, errMP4Damaged
	}
	if len(h.Path) >= 2 && h.Path[len(h.Path)-2] == mp4.BoxTypeStsd() {
		return nil, x.takeDescription(h)
	}
	switch h.BoxInfo.Type.String() {
	case "trak":
		t := &mp4Track{}
		x.current = t
		if _, err := h.Expand(); err != nil {
			return nil, errMP4Damaged
		}
		if !x.container.admit(t.format.Kind) {
			return nil, nil
		}
		x.tracks, x.container.tracks = append(x.tracks, t), append(x.container.tracks, t.track)
		return nil, t.unpack()
	case "moof":
		x.moof, x.data = int64(h.BoxInfo.Offset), int64(h.BoxInfo.Offset)
		return h.Expand()
	case "moov", "edts", "mdia", "minf", "stbl", "stsd", "mvex", "traf":
		return h.Expand()
	case "mvhd", "tkhd", "elst", "mdhd", "hdlr", "stts", "ctts", "stsc", "stsz", "stco", "co64", "trex", "tfhd", "tfdt", "trun", "dOps", "esds", "pasp":
		body, err := x.body(h)
		if err != nil {
			return nil, err
		}
		// The entries of a run can take no bytes, so its size does not bound them.
		if h.BoxInfo.Type == mp4.BoxTypeTrun() && len(body) >= 8 && binary.BigEndian.Uint32(body[4:]) > maxRun {
			return nil, errMP4Damaged
		}
		box, _, err := mp4.UnmarshalAny(bytes.NewReader(body), h.BoxInfo.Type, uint64(len(body)), h.BoxInfo.Context)
		if err != nil {
			return nil, err
		}
		return nil, x.take(box)
	case "hvcC":
		record, err := x.body(h)
		x.current.setCodec(h265Format(record))
		return nil, err
	case "avcC":
		record, err := x.body(h)
		x.current.setCodec(h264Format(record))
		return nil, err
	}
	return nil, nil
}

// body reads a box in one go; the library would ask the file for each byte.
func (x *mp4Index) body(h *mp4.ReadHandle) ([]byte, error) {
	size := h.BoxInfo.Size - h.BoxInfo.HeaderSize
	if size > maxBoxSize {
		return nil, errMP4Damaged
	}
	body, err := io.ReadAll(io.NewSectionReader(x.file, int64(h.BoxInfo.Offset+h.BoxInfo.HeaderSize), int64(size)))
	if err == nil && uint64(len(body)) < size {
		err = io.ErrUnexpectedEOF
	}
	return body, err
}

// takeDescription learns a track's codec.
func (x *mp4Index) takeDescription(h *mp4.ReadHandle) error {
	t := x.current
	switch t.name = h.BoxInfo.Type.String(); t.name {
	case "avc1", "avc3", "hvc1", "hev1", "Opus", "mp4v":
		_, err := h.Expand()
		return err
	case "mp4a":
		body, err := x.body(h)
		if config := aacConfig(body); config != nil {
			t.setCodec(aacFormat(config))
		}
		return err
	case "jpeg":
		t.setCodec(videoFormat(media.JPEG), jpegFrame)
	default:
		body, err := x.body(h)
		if layout := parseSoundDescription(t.name, body); layout.format().Codec != "" {
			t.setCodec(layout.format(), layout.frame)
			t.pcm = layout
		}
		return err
	}
	return nil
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
		if t.id = b.TrackID; b.Matrix[0] < 0 || b.Matrix[4] < 0 || b.Matrix[1] != 0 || b.Matrix[3] != 0 {
			t.askew = rotated
		}
	case *mp4.PixelAspectRatioBox:
		if b.HSpacing != b.VSpacing && b.HSpacing != 0 && b.VSpacing != 0 {
			t.askew = stretched
		}
	case *mp4.Elst:
		t.edits = *b
	case *mp4.Mdhd:
		t.timescale = int(b.Timescale)
	case *mp4.Hdlr:
		t.format.Kind = cmp.Or(t.format.Kind, map[string]media.Kind{"soun": media.Audio, "vide": media.Video}[string(b.HandlerType[:])])
	case *mp4.DOps:
		t.setCodec(opusFormat(int(b.OutputChannelCount)), opusFrame)
	case *mp4.Esds:
		const objectJPEG = 0x6c
		for _, d := range b.Descriptors {
			if d.DecoderConfigDescriptor != nil && d.DecoderConfigDescriptor.ObjectTypeIndication == objectJPEG {
				t.setCodec(videoFormat(media.JPEG), jpegFrame)
			}
		}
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
	if t.pcm.size() > 0 {
		t.format.Codec, t.name = "", "PCM in fragments"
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
		if t.format.Codec != "" {
			t.samples = append(t.samples, s)
		}
		x.data += int64(s.size)
		t.decoded += int64(s.duration)
	}
	return nil
}
