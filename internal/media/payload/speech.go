package payload

import (
	"errors"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/bits"

	"github.com/avsync/avsync/internal/media"
)

// speechCodecs take frames of the telephone codecs out of a payload, as ffmpeg reads them from a file.
// Descriptions of silence are passed over.
var speechCodecs = map[media.Codec]func(media.Format, []byte) ([]media.Frame, error){
	"G729": fixedFrames(10, 10*time.Millisecond, 2), "G729A": fixedFrames(10, 10*time.Millisecond, 2),
	"GSM":     fixedFrames(33, 20*time.Millisecond, 0),
	"G726-16": g726(2), "G726-24": g726(3), "G726-32": g726(4), "G726-40": g726(5),
	"AAL2-G726-16": g726(2), "AAL2-G726-24": g726(3), "AAL2-G726-32": g726(4), "AAL2-G726-40": g726(5),
	"AMR":    amr{95, 103, 118, 134, 148, 159, 204, 244, 39}.frames,
	"AMR-WB": amr{132, 177, 253, 285, 317, 365, 397, 461, 477, 40}.frames,
}

// IsSpeech reports whether a codec is one of the telephone's that ffmpeg decodes.
func IsSpeech(c media.Codec) bool { return speechCodecs[c] != nil }

var errSpeechSize = errors.New("the packet is not a whole number of frames")

// fixedFrames reads a run of frames of one size, which a description of silence may follow (RFC 3551, 4.5).
func fixedFrames(size int, length time.Duration, silenceSize int) func(media.Format, []byte) ([]media.Frame, error) {
	return func(_ media.Format, b []byte) ([]media.Frame, error) {
		n, rest := len(b)/size, len(b)%size
		if rest != 0 && rest != silenceSize {
			return nil, errSpeechSize
		}
		if n == 0 {
			return nil, nil
		}
		return []media.Frame{{Data: b[:n*size], Duration: time.Duration(n) * length, Key: true}}, nil
	}
}

// g726 has eight samples in a millisecond, and so as many bytes as a sample has bits.
func g726(sampleBits int) func(media.Format, []byte) ([]media.Frame, error) {
	return fixedFrames(sampleBits, time.Millisecond, 0)
}

// amr is the bits in a frame of each type. The last is that which describes silence.
type amr []int

// frames reads RFC 4867 without interleaving or CRCs, and returns frames as its section 5.3 stores them.
func (sizes amr) frames(f media.Format, b []byte) (frames []media.Frame, err error) {
	const length, speechLost = 20 * time.Millisecond, 14
	at := 0
	align := func() {
		if f.OctetAligned {
			at = (at + 7) &^ 7
		}
	}
	at += 4 // the mode that the sender asks for
	var contents []byte
	for more := true; more; {
		align()
		entry, err := bits.ReadBits(b, &at, 6)
		if err != nil {
			return nil, errSpeechSize
		}
		contents, more = append(contents, byte(entry&0x1f)), entry&0x20 != 0
	}
	for i, entry := range contents {
		kind := int(entry >> 1)
		if align(); kind >= speechLost {
			continue
		}
		if kind >= len(sizes) || at+sizes[kind] > 8*len(b) {
			return nil, errSpeechSize
		}
		data := []byte{entry << 2}
		for left := sizes[kind]; left > 0; left -= 8 {
			n := min(left, 8)
			data = append(data, byte(bits.ReadBitsUnsafe(b, &at, n)<<(8-n)))
		}
		if kind < len(sizes)-1 {
			frames = append(frames, media.Frame{Data: data, PTS: time.Duration(i) * length, Duration: length, Key: true})
		}
	}
	if (at+7)/8 != len(b) { // as when octet-align is not as described (4.5.1)
		return nil, errSpeechSize
	}
	return frames, nil
}
