// Package matroska reads and writes the part of Matroska (RFC 9559) that live
// sound and video need, a block at a time. The Go libraries for it hold a whole
// file in memory, or need all tracks before the first block.
package matroska

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
)

type id uint32

const (
	idEBML               id = 0x1a45dfa3
	idDocType            id = 0x4282
	idDocTypeVersion     id = 0x4287
	idDocTypeReadVersion id = 0x4285
	idVoid               id = 0xec
	idSegment            id = 0x18538067
	idSeekHead           id = 0x114d9b74
	idSeek               id = 0x4dbb
	idSeekID             id = 0x53ab
	idSeekPosition       id = 0x53ac
	idInfo               id = 0x1549a966
	idTimestampScale     id = 0x2ad7b1
	idDuration           id = 0x4489
	idMuxingApp          id = 0x4d80
	idWritingApp         id = 0x5741
	idTracks             id = 0x1654ae6b
	idTrackEntry         id = 0xae
	idTrackNumber        id = 0xd7
	idTrackUID           id = 0x73c5
	idTrackType          id = 0x83
	idCodecID            id = 0x86
	idCodecPrivate       id = 0x63a2
	idCodecDelay         id = 0x56aa
	idContentEncodings   id = 0x6d80
	idVideo              id = 0xe0
	idPixelWidth         id = 0xb0
	idPixelHeight        id = 0xba
	idAudio              id = 0xe1
	idSamplingFrequency  id = 0xb5
	idChannels           id = 0x9f
	idBitDepth           id = 0x6264
	idCluster            id = 0x1f43b675
	idTimestamp          id = 0xe7
	idSimpleBlock        id = 0xa3
	idBlockGroup         id = 0xa0
	idBlock              id = 0xa1
	idCues               id = 0x1c53bb6b
	idCuePoint           id = 0xbb
	idCueTime            id = 0xb3
	idCueTrackPositions  id = 0xb7
	idCueTrack           id = 0xf7
	idCueClusterPosition id = 0xf1
)

// Magic is how every Matroska and WebM file starts.
const Magic = "\x1a\x45\xdf\xa3"

// TrackType says what a track holds.
type TrackType uint8

// The types that are read and written.
const (
	Video TrackType = 1
	Audio TrackType = 2
)

// Track describes a track.
type Track struct {
	Number         int
	Type           TrackType
	CodecID        string
	Private        []byte
	Width, Height  int
	Rate           int
	Channels, Bits int
	// Encoded is set when blocks are compressed or encrypted.
	Encoded bool
}

func (i id) bytes() []byte {
	return binary.BigEndian.AppendUint32(nil, uint32(i))[bits.LeadingZeros32(uint32(i))/8:]
}

// longSize encodes a size in 8 bytes, so that it can be rewritten in place.
func longSize(size int64) []byte { return binary.BigEndian.AppendUint64(nil, 1<<56|uint64(size)) }

const unknownSize = 1<<56 - 1

func element(i id, children ...[]byte) []byte {
	body := slices.Concat(children...)
	n := (bits.Len(uint(len(body)+1)) + 6) / 7 // a size of all ones would mean unknown
	size := binary.BigEndian.AppendUint64(nil, 1<<(7*n)|uint64(len(body)))[8-n:]
	return slices.Concat(i.bytes(), size, body)
}

func unsigned[T int | int64](i id, v T) []byte {
	return element(i, binary.BigEndian.AppendUint64(nil, uint64(v))[min(bits.LeadingZeros64(uint64(v))/8, 7):])
}

func float(i id, v float64) []byte {
	return element(i, binary.BigEndian.AppendUint64(nil, math.Float64bits(v)))
}
