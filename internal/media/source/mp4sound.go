package source

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/media"
)

// parseSoundDescription reads a QuickTime sound description or an ISO audio
// sample entry. The result has no format if the samples are not PCM.
func parseSoundDescription(name string, b []byte) pcm {
	const shortest, version2 = 28, 64
	if len(b) < shortest {
		return pcm{}
	}
	be := binary.BigEndian
	p := pcm{channels: int(be.Uint16(b[16:])), bits: int(be.Uint16(b[18:])), rate: int(be.Uint16(b[24:])), bigEndian: true}
	var flags uint32
	if be.Uint16(b[8:]) == 2 && len(b) >= version2 {
		p.rate, p.channels = int(math.Float64frombits(be.Uint64(b[32:]))), int(be.Uint32(b[40:]))
		p.bits, flags = int(be.Uint32(b[48:])), be.Uint32(b[52:])
	}
	switch name {
	case "ulaw":
		p.law, p.bits = media.PCMU, 8
	case "alaw":
		p.law, p.bits = media.PCMA, 8
	case "twos", "sowt":
		p.bigEndian = name == "twos"
	case "lpcm":
		p.float, p.bigEndian = flags&1 != 0, flags&2 != 0
	case "in24", "in32", "fl32", "fl64":
		p.float, p.bits = name[0] == 'f', map[string]int{"24": 24, "32": 32, "64": 64}[name[2:]]
		p.bigEndian = !bytes.Contains(b[shortest:], []byte("enda\x00\x01"))
	case "ipcm", "fpcm":
		_, config, _ := bytes.Cut(b[shortest:], []byte("pcmC"))
		if len(config) < 6 {
			return pcm{}
		}
		p.float, p.bigEndian, p.bits = name == "fpcm", config[4]&1 == 0, int(config[5])
	default:
		return pcm{}
	}
	if p.law == "" && p.bits == 8 { // these are signed, and those of pcm are not
		return pcm{}
	}
	return p
}

// aacConfig returns the AudioSpecificConfig in an mp4a entry, or nil if that holds another codec, such as MP3.
// It looks for the esds box by name, as QuickTime and ISO put it in different places.
func aacConfig(entry []byte) []byte {
	const stream, decoder, specific = 3, 4, 5 // descriptors, each inside the one before (ISO 14496-1)
	_, box, _ := bytes.Cut(entry, []byte("esds"))
	in := wire.NewReader(box)
	enter := func(tag byte) (size int) {
		if in.U8() != tag {
			return 0
		}
		for range 4 {
			b := in.U8()
			if size = size<<7 | int(b&0x7f); b < 0x80 {
				break
			}
		}
		return size
	}
	in.Bytes(4) // the version and the flags
	if enter(stream) == 0 {
		return nil
	}
	in.Bytes(3) // its id, and flags for fields that files do not have
	if enter(decoder) == 0 {
		return nil
	}
	const mpeg4Audio, mpeg2AACLC = 0x40, 0x67
	if object := in.U8(); object != mpeg4Audio && object != mpeg2AACLC {
		return nil
	}
	in.Bytes(12) // buffer size and bit rates
	return in.Bytes(enter(specific))
}
