package source

import (
	"cmp"
	"errors"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/abema/go-mp4"

	"github.com/avsync/avsync/internal/media"
)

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
	pcm       pcm // set if the track is PCM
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

func (t *mp4Track) setCodec(format media.Format, frame framer) {
	t.format, t.frame, t.pcm = format, frame, pcm{}
}

// eachChunk yields the offset of each chunk and the number of samples in it.
func (t *mp4Track) eachChunk() iter.Seq2[int64, uint32] {
	return func(yield func(int64, uint32) bool) {
		var samples uint32
		next := t.chunking.Entries
		for chunk, offset := range t.chunks {
			if len(next) > 0 && int(next[0].FirstChunk) <= chunk+1 {
				samples, next = next[0].SamplesPerChunk, next[1:]
			}
			if !yield(int64(offset), samples) {
				return
			}
		}
	}
}

// unpackPCM makes frames of parts of chunks, as the tables count single samples.
func (t *mp4Track) unpackPCM() error {
	const perFrame = 2048
	if t.timescale != t.pcm.rate || slices.ContainsFunc(t.times.Entries, func(e mp4.SttsEntry) bool { return e.SampleDelta != 1 }) {
		t.format.Codec = ""
		return nil
	}
	for offset, left := range t.eachChunk() {
		for left > 0 {
			if len(t.samples) == maxSamples {
				return errMP4Damaged
			}
			n := min(left, perFrame)
			s := mp4Sample{offset: offset, dts: t.decoded, size: n * uint32(t.pcm.size()), duration: n}
			t.samples = append(t.samples, s)
			offset, left, t.decoded = offset+int64(s.size), left-n, t.decoded+int64(n)
		}
	}
	return nil
}

// unpack turns the run-length tables of a track into samples.
func (t *mp4Track) unpack() error {
	if t.format.Codec == "" {
		return nil
	}
	if t.pcm.size() > 0 {
		return t.unpackPCM()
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
	for offset, samples := range t.eachChunk() {
		run := take(samples)
		for i := range run {
			run[i].offset = offset
			offset += int64(run[i].size)
		}
	}
	if len(rest) > 0 {
		return errMP4Damaged
	}
	return nil
}

// edit applies the edit list, and returns where it puts the track's time 0:
// after any empty edits, and before the part that the real one skips. That part
// is kept, as what follows cannot be decoded without it.
func (t *mp4Track) edit(movieTimescale int, fragmented bool) (start time.Duration) {
	for i := range t.edits.Entries {
		length, skip := ticks(int64(t.edits.GetSegmentDuration(i)), movieTimescale), t.edits.GetMediaTime(i)
		if skip < 0 {
			start += length
			continue
		}
		for later := i + 1; later < len(t.edits.Entries); later++ {
			if t.edits.GetMediaTime(later) >= 0 {
				t.format.Codec, t.name = "", "cut by several edits"
			}
		}
		// A list that is written ahead of the fragments cannot know their length.
		if length > 0 && !fragmented {
			t.samples = slices.DeleteFunc(t.samples, func(s mp4Sample) bool { return ticks(s.dts-skip, t.timescale) >= length })
		}
		return start - ticks(skip, t.timescale)
	}
	return start
}

// frames returns a function that gives each frame, and then end.
func (t *mp4Track) frames(file io.ReaderAt, start time.Duration, end error) func() (media.Frame, error) {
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
			return media.Frame{}, end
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
