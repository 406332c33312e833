package matroska

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

const (
	tick = 100 * time.Microsecond
	// headerSpace is kept free at the start of the segment, so that the header
	// can be rewritten when a track is added and at the end.
	headerSpace = 16 << 10
	maxTracks   = 64
	// A cluster is written once it spans this long or is this large. It bounds
	// what a crash can lose.
	clusterSpan  = time.Second
	clusterBytes = 4 << 20
	maxCues      = 1 << 16
)

// ErrTooManyTracks is returned when the header has no room for another track.
var ErrTooManyTracks = errors.New("the recording has no room for another track")

var preamble = slices.Concat(
	element(idEBML, element(idDocType, []byte("matroska")), unsigned(idDocTypeVersion, 4), unsigned(idDocTypeReadVersion, 2)),
	idSegment.bytes(),
)

// segmentStart is the file offset from which positions count.
var segmentStart = int64(len(preamble) + 8)

type cue struct {
	time, position int64
	track          int
}

// Writer writes a file that can be played at any moment, closed or not.
type Writer struct {
	w        io.WriterAt
	tracks   []Track
	position int64 // of the next cluster
	duration int64

	cluster     []byte
	clusterTime int64
	cues        []cue
	cueSpacing  int64
}

// NewWriter starts a file. Nothing is written until there is a track.
func NewWriter(w io.WriterAt) *Writer {
	return &Writer{w: w, position: headerSpace, cueSpacing: int64(clusterSpan / tick / 2)}
}

// AddTrack adds a track, at any time, and returns its number.
func (w *Writer) AddTrack(t Track) (int, error) {
	t.Number = len(w.tracks) + 1
	w.tracks = append(w.tracks, t)
	if t.Number > maxTracks || len(w.header(w.position)) > headerSpace-256 {
		w.tracks = w.tracks[:t.Number-1]
		return 0, ErrTooManyTracks
	}
	return t.Number, w.writeHeader(unknownSize, 0)
}

// header returns the segment's header. A cuesAt of 0 means that the file is still growing.
func (w *Writer) header(cuesAt int64) []byte {
	var seekHead, duration, entries []byte
	if cuesAt > 0 {
		seekHead = element(idSeekHead, element(idSeek, element(idSeekID, idCues.bytes()), unsigned(idSeekPosition, cuesAt)))
		duration = float(idDuration, float64(w.duration+1))
	}
	for _, t := range w.tracks {
		detail := element(idVideo, unsigned(idPixelWidth, t.Width), unsigned(idPixelHeight, t.Height))
		if t.Type == Audio {
			detail = element(idAudio, float(idSamplingFrequency, float64(t.Rate)), unsigned(idChannels, t.Channels), unsigned(idBitDepth, t.Bits))
		}
		if len(t.Private) > 0 {
			detail = append(detail, element(idCodecPrivate, t.Private)...)
		}
		entries = append(entries, element(idTrackEntry, unsigned(idTrackNumber, t.Number), unsigned(idTrackUID, t.Number),
			unsigned(idTrackType, int(t.Type)), element(idCodecID, []byte(t.CodecID)), detail)...)
	}
	app := []byte("avsync")
	return slices.Concat(seekHead,
		element(idInfo, unsigned(idTimestampScale, int64(tick)), element(idMuxingApp, app), element(idWritingApp, app), duration),
		element(idTracks, entries))
}

func (w *Writer) writeHeader(size, cuesAt int64) error {
	header := w.header(cuesAt)
	void := headerSpace - len(header) - 9
	_, err := w.w.WriteAt(slices.Concat(preamble, longSize(size), header, idVoid.bytes(), longSize(int64(void)), make([]byte, void)), 0)
	return err
}

// Write adds a block. Blocks of one track come in decode order.
func (w *Writer) Write(track int, at time.Duration, key bool, data []byte) error {
	t := int64(max(at, 0).Round(tick) / tick)
	// Players seek to clusters, so each key frame of video that may start one does.
	seekable := key && w.seekTrack() == track && (len(w.cues) == 0 || t-w.cues[len(w.cues)-1].time >= w.cueSpacing)
	if span := t - w.clusterTime; seekable || span >= int64(clusterSpan/tick) || span < -1<<15 || len(w.cluster) >= clusterBytes {
		if err := w.flush(); err != nil {
			return err
		}
	}
	if len(w.cluster) == 0 {
		w.clusterTime = t
	}
	if seekable {
		w.addCue(cue{t, w.position, track})
	}
	head := []byte{0x80 | byte(track), byte((t - w.clusterTime) >> 8), byte(t - w.clusterTime), 0}
	if key {
		head[3] = 0x80
	}
	w.cluster = append(w.cluster, element(idSimpleBlock, head, data)...)
	w.duration = max(w.duration, t)
	return nil
}

// seekTrack returns the first video track, or else the first track.
func (w *Writer) seekTrack() int {
	return max(slices.IndexFunc(w.tracks, func(t Track) bool { return t.Type == Video }), 0) + 1
}

// addCue thins the index when it is full, so that memory stays bounded.
func (w *Writer) addCue(c cue) {
	if len(w.cues) == maxCues {
		for i := range maxCues / 2 {
			w.cues[i] = w.cues[2*i]
		}
		w.cues, w.cueSpacing = w.cues[:maxCues/2], 2*w.cueSpacing
	}
	w.cues = append(w.cues, c)
}

func (w *Writer) flush() error {
	if len(w.cluster) == 0 {
		return nil
	}
	cluster := element(idCluster, unsigned(idTimestamp, w.clusterTime), w.cluster)
	w.cluster = w.cluster[:0]
	return w.append(cluster)
}

func (w *Writer) append(b []byte) error {
	_, err := w.w.WriteAt(b, segmentStart+w.position)
	if err == nil {
		w.position += int64(len(b))
	}
	return err
}

// Empty reports whether there is no track, and so no file.
func (w *Writer) Empty() bool { return len(w.tracks) == 0 }

// Close writes the last blocks, the index and the duration.
func (w *Writer) Close() error {
	if w.Empty() {
		return nil
	}
	err := w.flush()
	var points []byte
	for _, c := range w.cues {
		points = append(points, element(idCuePoint, unsigned(idCueTime, c.time),
			element(idCueTrackPositions, unsigned(idCueTrack, c.track), unsigned(idCueClusterPosition, c.position)))...)
	}
	cuesAt := w.position
	if err = cmp.Or(err, w.append(element(idCues, points))); err != nil {
		return fmt.Errorf("finish the recording: %w", err)
	}
	return w.writeHeader(w.position, cuesAt)
}

// PipeHeader starts a file of one track that is read as it is written. Each frame follows as a [PipeFrame].
func PipeHeader(t Track) []byte {
	t.Number = 1
	return slices.Concat(preamble, longSize(unknownSize), (&Writer{tracks: []Track{t}}).header(0))
}

// PipeFrame returns a cluster of one key frame.
func PipeFrame(at time.Duration, data []byte) []byte {
	return element(idCluster, unsigned(idTimestamp, int64(at/tick)), element(idSimpleBlock, []byte{0x81, 0, 0, 0x80}, data))
}
