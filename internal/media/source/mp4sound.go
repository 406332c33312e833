package source

import (
	"bytes"
	"encoding/binary"
	"math"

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
