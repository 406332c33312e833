package payload

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpvp9"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/vp9"
	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"

	"github.com/avsync/avsync/internal/media"
)

// maxVP9Layers is the most frames that a superframe's index can list.
const maxVP9Layers = 8

func depacketizeVP9(packets []*rtp.Packet) (media.Frame, error) {
	var decoder rtpvp9.Decoder
	var layers [][]byte
	var midFrame bool
	for _, p := range packets {
		if midFrame && vp9Descriptor(p.Payload).B {
			break
		}
		layer, err := decoder.Decode(p)
		if midFrame = errors.Is(err, rtpvp9.ErrMorePacketsNeeded); midFrame {
			continue
		}
		if err != nil {
			return media.Frame{}, err
		}
		layers = append(layers, layer)
	}
	switch {
	case midFrame:
		return media.Frame{}, errors.New("the end of a VP9 frame is missing")
	case len(layers) > maxVP9Layers:
		return media.Frame{}, errors.New("the VP9 picture has more than 8 layers")
	}
	return media.Frame{Data: superframe(layers), Key: isVP9Key(layers[0])}, nil
}

// superframe joins the spatial layers of a picture, which RTP carries apart, as a decoder takes them (VP9, annex B).
func superframe(layers [][]byte) []byte {
	data := slices.Concat(layers...)
	if len(layers) == 1 {
		return data
	}
	const fourByteSizes = 0b110_11_000
	marker := fourByteSizes | byte(len(layers)-1)
	data = append(data, marker)
	for _, layer := range layers {
		data = binary.LittleEndian.AppendUint32(data, uint32(len(layer)))
	}
	return append(data, marker)
}

// VP9Size returns the size in the header of a key frame, or zeros for any other.
func VP9Size(frame []byte) (width, height int) {
	var header vp9.Header
	if header.Unmarshal(frame) != nil {
		return 0, 0
	}
	return header.Width(), header.Height()
}

func isVP9Key(frame []byte) bool {
	width, _ := VP9Size(frame)
	return width > 0
}

// vp9Descriptor parses a payload (RFC 9628, 4.2). A bad one has no flag set.
func vp9Descriptor(payload []byte) (p codecs.VP9Packet) {
	if _, err := p.Unmarshal(payload); err != nil {
		return codecs.VP9Packet{}
	}
	return p
}

// startsVP9 looks for the beginning of a frame that depends on no lower layer of its picture.
func startsVP9(payload []byte) bool {
	p := vp9Descriptor(payload)
	return p.B && (p.SID == 0 || !p.D) && len(p.Payload) > 0
}

func keyVP9(payload []byte) bool {
	p := vp9Descriptor(payload)
	return p.B && isVP9Key(p.Payload)
}
