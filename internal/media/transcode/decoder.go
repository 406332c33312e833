package transcode

import (
	"encoding/binary"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/media/payload"
)

// DecodingTime is how long before it is heard a frame should be written to a [Decoder], as ffmpeg holds a few.
const DecodingTime = 250 * time.Millisecond

const (
	// maxQueued bounds the frames that have been written and not heard.
	maxQueued = 512
	// slack is how far sound may be from its time before it is moved there.
	slack = 15 * time.Millisecond
)

// Decoder is an [audio.Source] of AAC, MP2, MP3, AC-3 or a telephone codec, each frame at its time. Its methods are for one goroutine.
type Decoder struct {
	*process
	// Exact, while it is set, holds the sound to its time by resampling, as rooms that play together need.
	// Otherwise the samples are ffmpeg's own, and may be up to 15 ms off.
	Exact bool

	from media.Format
	to   audio.Format
	// patience is how long the next pull may wait for ffmpeg.
	patience time.Duration
	patient  bool

	queue   []placed // the first is the one being heard
	written time.Duration
	cursor  int // the next sample to be heard
	helm    helm

	mu      sync.Mutex
	first   int // the number of the first sample in decoded
	decoded []float32
	more    chan struct{}
}

// placed is a frame's place among the samples, and in time.
type placed struct {
	start, end int
	due        time.Time
}

// NewDecoder starts ffmpeg. A patient decoder's pulls wait for it, as those in simulated time must.
func NewDecoder(from media.Format, to audio.Format, patient bool) (*Decoder, error) {
	if err := need("pcm_s16le"); err != nil {
		return nil, err
	}
	d := &Decoder{from: from, to: to, patient: patient, more: make(chan struct{}, 1)}
	input, magic := demuxer(from.Codec)
	// The filter puts silence for a frame that cannot be decoded, so that the count of samples holds.
	d.process = start(fmt.Sprintf("-f %s -i pipe:0 -af aresample=async=1:min_hard_comp=0.01:first_pts=0 -ar %d -ac %d -f s16le", input, to.Rate, to.Channels), maxQueued, d.collect)
	d.write([]byte(magic))
	return d, nil
}

// demuxer returns ffmpeg's name and options for a run of a codec's frames, and what must come before the first.
func demuxer(c media.Codec) (input, magic string) {
	if prefix, kilobits, ok := strings.Cut(string(c), "G726-"); ok {
		// ffmpeg reads raw G.726 up to half a second at a time, and so is given it in Matroska, under a WAVEFORMATEX.
		rate, _ := strconv.Atoi(kilobits)
		wave := binary.LittleEndian.AppendUint32([]byte{0x45, 0, 1, 0, 0x40, 0x1f, 0, 0}, uint32(rate*1000/8))
		track := matroska.Track{Type: matroska.Audio, CodecID: "A_MS/ACM", Rate: 8000, Channels: 1, Bits: rate / 8, Private: append(wave, 1, 0, byte(rate/8), 0, 0, 0)}
		// RTP packs samples from the low bit, and AAL2 from the high (RFC 3551, 4.5.4).
		return "matroska -c:a " + map[string]string{"": "g726le", "AAL2-": "g726"}[prefix], string(matroska.PipeHeader(track))
	}
	if c == "AMR" || c == "AMR-WB" {
		return "amr", "#!" + string(c) + "\n"
	}
	return map[media.Codec]string{media.AAC: "aac", media.MP2: "mp3", media.MP3: "mp3", media.AC3: "ac3", "G729": "g729", "G729A": "g729", "GSM": "gsm"}[c], ""
}

func (d *Decoder) collect(r io.Reader) error {
	for block := make([]byte, 2*64*d.to.Channels); ; {
		if _, err := io.ReadFull(r, block); err != nil {
			return err
		}
		d.mu.Lock()
		for i := 0; i < len(block); i += 2 {
			d.decoded = append(d.decoded, float32(int16(binary.LittleEndian.Uint16(block[i:])))/(1<<15))
		}
		d.forget(d.first + len(d.decoded)/d.to.Channels - 15*d.to.Rate)
		d.mu.Unlock()
		select {
		case d.more <- struct{}{}:
		default:
		}
	}
}

// forget drops the samples before one.
func (d *Decoder) forget(sample int) {
	n := min(max(sample-d.first, 0), len(d.decoded)/d.to.Channels)
	d.first, d.decoded = d.first+n, d.decoded[n*d.to.Channels:]
}

func (d *Decoder) samples(length time.Duration) int {
	return int(length.Seconds() * float64(d.to.Rate))
}

// Write takes the next frame, and reports false if it is left out.
func (d *Decoder) Write(due time.Time, f media.Frame) bool {
	data := append([]byte{}, f.Data...)
	if d.from.Codec == media.AAC {
		data, _ = payload.ADTS(d.from, f.Data)
	} else if strings.Contains(string(d.from.Codec), "G726-") {
		data = matroska.PipeFrame(d.written, f.Data)
	}
	if data == nil || len(d.queue) == maxQueued || !d.write(data) {
		return false
	}
	d.queue = append(d.queue, placed{d.samples(d.written), d.samples(d.written + f.Duration), due})
	if d.written += f.Duration; d.patient {
		d.patience = 2 * time.Second
	}
	return true
}

// Format returns that of the samples pulled.
func (d *Decoder) Format() audio.Format { return d.to }

// Pull fills out with the sound that is due, and with silence where there is none.
func (d *Decoder) Pull(now time.Time, latency time.Duration, out []float32) {
	clear(out)
	heard := now.Add(latency)
	for len(d.queue) > 1 && !d.queue[1].due.After(heard) {
		d.queue = d.queue[1:]
	}
	if len(d.queue) == 0 || d.queue[0].due.After(heard) {
		return
	}
	frame := d.queue[0]
	want := frame.start + d.samples(heard.Sub(frame.due))
	if max(want-d.cursor, d.cursor-want) > d.samples(slack) {
		d.cursor, d.helm.behind = want, 0
	}
	if !d.Exact {
		d.read(frame, out)
		return
	}
	in := d.helm.plan(want-d.cursor, len(out), d.to)
	d.read(frame, in)
	stretch(out, in, d.to.Channels)
}

// read takes the next samples, which start at about a frame, and leaves out as it is where there are none.
func (d *Decoder) read(frame placed, out []float32) {
	start := d.cursor
	if d.cursor += len(out) / d.to.Channels; start > frame.end+d.samples(slack) { // the next is missing
		return
	}
	for expected := d.expects(d.cursor); !d.copyFrom(start, out) && expected && d.patience > 0; {
		select {
		case <-d.more:
		case <-d.done:
			return
		case <-time.After(d.patience):
			d.patience, d.patient = 0, d.first > 0 || d.written < 2*time.Second // one that never starts is not waited for again
		}
	}
}

// expects reports whether ffmpeg will give the samples before one with no more input. It may keep the
// last two frames until more come, but of speech only one, of at most 20 ms, and its resampler's reach.
func (d *Decoder) expects(sample int) bool {
	const keptSpeech = 25 * time.Millisecond
	return len(d.queue) > 3 || payload.IsSpeech(d.from.Codec) && sample <= d.samples(d.written-keptSpeech)
}

// copyFrom reports whether all the samples were there.
func (d *Decoder) copyFrom(sample int, out []float32) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.forget(sample)
	return d.first > sample || d.first == sample && copy(out, d.decoded) == len(out)
}

// Holds reports whether a frame is still to be heard after a time.
func (d *Decoder) Holds(now time.Time) bool {
	return len(d.queue) > 0 && d.queue[len(d.queue)-1].due.After(now)
}
