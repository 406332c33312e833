package receiver

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/playout"
)

// bitString has one bit in each byte.
type bitString []byte

func (b bitString) with(value, width int) bitString {
	for i := width - 1; i >= 0; i-- {
		b = append(b, byte(value>>i&1))
	}
	return b
}

func (b bitString) aligned() bitString { return b.with(0, -len(b)&7) }

func (b bitString) bytes() []byte {
	packed := make([]byte, (len(b)+7)/8)
	for i, bit := range b {
		packed[i/8] |= bit << (7 - i%8)
	}
	return packed
}

// speechCall is the same frames as RTP's payloads and as a file. ffmpeg encodes neither G.729
// nor AMR, but any bits are a frame of those, and decode to a noise that is like no other.
type speechCall struct {
	payloads [][]byte
	file     []byte
}

const speechPackets, speechPeriod = 75, 40 * ms

// g729Call has a description of silence after some packets' frames, which the file cannot hold.
func g729Call(rng *rand.Rand) (c speechCall) {
	for n := range speechPackets {
		frames := make([]byte, 40)
		for i := range frames {
			frames[i] = byte(rng.Uint32())
		}
		if c.file = append(c.file, frames...); n%10 == 9 {
			frames = append(frames, 0x34, 0x40)
		}
		c.payloads = append(c.payloads, frames)
	}
	return c
}

// amrCall has two frames in a packet, and goes through every mode. Sizes are those of the modes, in bits.
func amrCall(rng *rand.Rand, f media.Format, sizes ...int) (c speechCall) {
	const noRequest, undamaged = 15, 1
	c.file = []byte("#!" + f.Codec + "\n")
	for n := range speechPackets {
		modes := []int{n % len(sizes), (n + 3) % len(sizes)}
		fields := []bitString{bitString{}.with(noRequest, 4)}
		for i, mode := range modes {
			fields = append(fields, bitString{}.with(1-i, 1).with(mode, 4).with(undamaged, 1))
		}
		for _, mode := range modes {
			var frame bitString
			for range sizes[mode] {
				frame = frame.with(rng.IntN(2), 1)
			}
			fields = append(fields, frame)
			c.file = slices.Concat(c.file, bitString{}.with(mode, 5).with(undamaged, 1).bytes(), frame.bytes())
		}
		var payload bitString
		for _, field := range fields {
			if payload = append(payload, field...); f.OctetAligned {
				payload = payload.aligned()
			}
		}
		c.payloads = append(c.payloads, payload.bytes())
	}
	return c
}

// decodeFile returns ffmpeg's samples of an input, at 48 kHz.
func decodeFile(t *testing.T, input string) (samples []float32) {
	t.Helper()
	for b := range slices.Chunk(ffmpeg(t, input+" -ar 48000 -ac 1 -f s16le"), 2) {
		samples = append(samples, float32(int16(binary.LittleEndian.Uint16(b)))/(1<<15))
	}
	return samples
}

// shareFound returns how many of want's audible pieces of 10 ms are in got, in their order.
func shareFound(want, got []float32) float64 {
	var found, audible float64
	for piece := range slices.Chunk(want, 480) {
		var energy float32
		for _, v := range piece {
			energy += v * v
		}
		if math.Sqrt(float64(energy)/480) < 0.003 {
			continue
		}
		audible++
		for at := 0; at+len(piece) <= len(got); at++ {
			var miss float32
			for i := 0; i < len(piece) && miss < energy/100; i++ {
				miss += (piece[i] - got[at+i]) * (piece[i] - got[at+i])
			}
			if miss < energy/100 {
				found, got = found+1, got[at+len(piece)/2:]
				break
			}
		}
	}
	return found / max(audible, 100)
}

func TestSpeechIsHeardAsFFmpegDecodesItsFile(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	type test struct {
		speechCall
		format  media.Format
		demuxer string
	}
	tests := map[string]test{"G.729": {g729Call(rng), soundFormat(18, "G729", 8000), "g729"}}
	g726 := ffmpeg(t, "-f lavfi -i anoisesrc=d=3:r=8000:a=0.2:seed=1 -f g726le")
	tests["G.726"] = test{speechCall{slices.Collect(slices.Chunk(g726, 160)), g726}, soundFormat(96, "G726-32", 8000), "g726le -code_size 4"}
	for name, aligned := range map[string]bool{"octet-aligned": true, "bandwidth-efficient": false} {
		narrow, wide := soundFormat(96, "AMR", 8000), soundFormat(96, "AMR-WB", 16000)
		narrow.OctetAligned, wide.OctetAligned = aligned, aligned
		tests["AMR, "+name] = test{amrCall(rng, narrow, 95, 103, 118, 134, 148, 159, 204, 244), narrow, "amr"}
		tests["AMR-WB, "+name] = test{amrCall(rng, wide, 132, 177, 253, 285, 317, 365, 397, 461, 477), wide, "amr"}
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source := filepath.Join(t.TempDir(), "call")
			if err := os.WriteFile(source, test.file, 0o600); err != nil {
				t.Fatal(err)
			}
			want := decodeFile(t, "-f "+test.demuxer+" -i "+source)
			l := newLine(t, Config{Playout: playout.Config{MinDelay: 200 * ms}}, test.format) // a delay that falls would cut sound
			recorded := l.record()
			l.send(test.format, speechPeriod, test.payloads)
			recording := decodeFile(t, "-i "+recorded())
			for what, got := range map[string][]float32{"recorded": recording, "heard": l.mix} {
				if share := shareFound(want, got); share < 0.985 { // the last frame may stay in ffmpeg
					t.Errorf("%.0f%% is %s; %q", 100*share, what, l.warnings)
				}
			}
		})
	}
}

// record starts a recording. The function that it returns plays what is left, and gives the file's path.
func (l *line) record() (finish func() string) {
	file, err := os.Create(filepath.Join(l.t.TempDir(), "out.mkv"))
	if err != nil {
		l.t.Fatal(err)
	}
	l.cfg.Recording = matroska.NewWriter(file)
	return func() string {
		if err := l.Advance(epoch.Add(l.at + sec)); err != nil {
			l.t.Fatal(err)
		}
		l.Close()
		if err := l.cfg.Recording.Close(); err != nil || file.Close() != nil {
			l.t.Fatal(err)
		}
		return file.Name()
	}
}
