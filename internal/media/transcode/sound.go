package transcode

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/g711"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
)

// PacketLength is that of the packets that sound is converted to.
const PacketLength = 20 * time.Millisecond

// Opus makes Opus of samples. A frame's PTS is the place of its sound among them.
type Opus struct {
	*process
	stereo *remixer
}

// NewOpus starts a conversion, which calls out from a goroutine of its own.
func NewOpus(f audio.Format, out func(media.Frame)) (*Opus, error) {
	if err := need("libopus"); err != nil {
		return nil, err
	}
	// ffmpeg reads raw samples in blocks of up to 0.1 s, and so writes in bursts.
	args := fmt.Sprintf("-f s16le -ar 48000 -ac 2 -i pipe:0 -c:a libopus -b:a 128k -frame_duration %d -f ogg -page_duration 1000", PacketLength.Milliseconds())
	return &Opus{start(args, 100, func(r io.Reader) error { return readOgg(r, out) }), newRemixer(f, audio.Format{Rate: 48000, Channels: 2})}, nil
}

// Write takes the next samples. It reports false if the conversion cannot keep up, after which the times are wrong.
func (o *Opus) Write(samples []float32) bool {
	ok := true
	o.stereo.write(samples, func(block []float32) { ok = o.write(audio.AppendPCM(nil, block, 16)) && ok })
	return ok
}

// readOgg reads the packets of an Ogg Opus stream (RFC 7845).
func readOgg(r io.Reader, out func(media.Frame)) error {
	const headerPackets = 2
	var (
		header [27]byte
		packet []byte
		at     time.Duration
	)
	for n := 0; ; {
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return err
		}
		sizes := make([]byte, header[len(header)-1])
		if _, err := io.ReadFull(r, sizes); err != nil {
			return err
		}
		for _, size := range sizes {
			packet = append(packet, make([]byte, size)...)
			if _, err := io.ReadFull(r, packet[len(packet)-int(size):]); err != nil {
				return err
			}
			switch {
			case size == 255: // it goes on
				continue
			case n == 0 && len(packet) >= 12: // the samples that the encoder puts first
				at = -time.Duration(binary.LittleEndian.Uint16(packet[10:])) * time.Second / 48000
			case n >= headerPackets:
				out(media.Frame{PTS: at, Duration: PacketLength, Data: packet})
				at += PacketLength
			}
			packet, n = nil, n+1
		}
	}
}

// Telephone makes G.711 µ-law of samples, with no outside program.
type Telephone struct {
	narrow *remixer
	at     time.Duration
}

// NewTelephone returns a conversion.
func NewTelephone(f audio.Format) *Telephone {
	return &Telephone{narrow: newRemixer(f, audio.Format{Rate: 8000, Channels: 1})}
}

// Write takes the next samples, and gives out the frames that they complete.
func (t *Telephone) Write(samples []float32, out func(media.Frame)) {
	t.narrow.write(samples, func(block []float32) {
		linear := audio.AppendPCM(nil, block, 16)
		for i := 0; i < len(linear); i += 2 {
			linear[i], linear[i+1] = linear[i+1], linear[i]
		}
		data, _ := g711.Mulaw(linear).Marshal() // it fails only for half a sample
		out(media.Frame{PTS: t.at, Duration: PacketLength, Data: data})
		t.at += PacketLength
	})
}

// remixer changes the format of samples that are pushed, where a mixer pulls.
type remixer struct {
	from    audio.Format
	mixer   *audio.Mixer
	waiting []float32
	block   []float32
}

func newRemixer(from, to audio.Format) *remixer {
	r := &remixer{from: from, block: make([]float32, to.Rate/int(time.Second/PacketLength)*to.Channels)}
	r.mixer, _ = audio.NewMixer(to) // the formats here are all valid
	r.mixer.Add(r)
	return r
}

func (r *remixer) Format() audio.Format { return r.from }

func (r *remixer) Pull(_ time.Time, _ time.Duration, out []float32) {
	n := copy(out, r.waiting)
	clear(out[n:])
	r.waiting = r.waiting[:copy(r.waiting, r.waiting[n:])]
}

func (r *remixer) write(samples []float32, out func([]float32)) {
	// The resampler reads ahead by 16 samples of the lower rate.
	enough := (r.from.Rate/int(time.Second/PacketLength) + 20*(1+r.from.Rate/r.mixer.Format().Rate)) * r.from.Channels
	for r.waiting = append(r.waiting, samples...); len(r.waiting) >= enough; out(r.block) {
		r.mixer.Pull(time.Time{}, 0, r.block)
	}
}
