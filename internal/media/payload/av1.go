package payload

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpav1"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/av1"
	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
)

// The types of OBU (AV1, 6.2.2).
const (
	obuSequenceHeader    = 1
	obuTemporalDelimiter = 2
	obuFrameHeader       = 3
	obuMetadata          = 5
	obuFrame             = 6
	obuTileList          = 8
)

// Flags of an OBU's header, and of the aggregation header that starts a payload.
const (
	obuHasExtension, obuHasSize = 0x04, 0x02
	av1Continues, av1Unfinished = 0x80, 0x40
)

// obu is one unit of an AV1 stream. mediacommon's parser refuses the extension that layered streams have.
type obu struct{ header, body []byte }

func (o obu) kind() byte { return o.header[0] >> 3 }

// cutOBU takes the first OBU from b. One that has no size, or whose end has not come yet, takes all of b.
func cutOBU(b []byte) (o obu, rest []byte, ok bool) {
	n := 1
	if len(b) > 0 && b[0]&obuHasExtension != 0 {
		n++
	}
	if len(b) < n {
		return o, nil, false
	}
	if o = (obu{b[:n], b[n:]}); b[0]&obuHasSize == 0 {
		return o, nil, true
	}
	o.body, rest, ok = cutSized(o.body)
	return o, rest, ok
}

// cutSized takes from b a LEB128 length, and as many of that many bytes as there are.
func cutSized(b []byte) (field, rest []byte, ok bool) {
	size, n := binary.Uvarint(b)
	if n <= 0 {
		return nil, nil, false
	}
	end := n + int(min(size, uint64(len(b)-n)))
	return b[n:end], b[end:], true
}

// appendTo adds the OBU with its size, as files and decoders have it.
func (o obu) appendTo(b []byte) []byte {
	b = append(append(b, o.header[0]|obuHasSize), o.header[1:]...)
	return append(binary.AppendUvarint(b, uint64(len(o.body))), o.body...)
}

func depacketizeAV1(packets []*rtp.Packet) (media.Frame, error) {
	var decoder rtpav1.Decoder
	var frame media.Frame
	var midUnit, sequenced, pictured bool
	for _, p := range packets {
		if len(p.Payload) == 0 || midUnit != (p.Payload[0]&av1Continues != 0) {
			return media.Frame{}, errors.New("a part of an OBU is missing")
		}
		midUnit = p.Payload[0]&av1Unfinished != 0
		// With a marker on every packet the decoder hands over each OBU as it ends, and so never reaches its limit of 10.
		marked := *p
		marked.Marker = true
		units, err := decoder.Decode(&marked)
		if err != nil && !errors.Is(err, rtpav1.ErrMorePacketsNeeded) {
			return media.Frame{}, err
		}
		for _, unit := range units {
			o, _, ok := cutOBU(unit)
			if !ok {
				return media.Frame{}, errors.New("the header of an OBU is cut short")
			}
			switch o.kind() {
			case obuTemporalDelimiter, obuTileList: // receivers ignore them
				continue
			case obuSequenceHeader:
				sequenced = true
			case obuFrame, obuFrameHeader:
				if !pictured { // show_existing_frame and frame_type are 0 in a key frame
					frame.Key, pictured = sequenced && len(o.body) > 0 && o.body[0]>>5 == 0, true
				}
			}
			frame.Data = o.appendTo(frame.Data)
		}
	}
	if midUnit || frame.Data == nil {
		return media.Frame{}, errors.New("the end of an AV1 frame is missing")
	}
	return frame, nil
}

// leadingOBUs returns the first two OBUs of a payload, less any temporal delimiter. The last may be cut short.
func leadingOBUs(payload []byte) (units []obu) {
	if len(payload) == 0 || payload[0]&av1Continues != 0 {
		return nil
	}
	count, rest := int(payload[0]>>4&3), payload[1:]
	for i := 1; len(rest) > 0 && len(units) < 2; i++ {
		element := rest
		if rest = nil; i != count { // if they are counted, the last has no length
			element, rest, _ = cutSized(element)
		}
		o, _, ok := cutOBU(element)
		if !ok {
			break
		}
		if o.kind() != obuTemporalDelimiter {
			units = append(units, o)
		}
	}
	return units
}

// opensPicture reports whether the OBU can come first in a temporal unit, or next after its sequence header.
func (o obu) opensPicture() bool {
	return o.kind() == obuMetadata || o.kind() == obuFrameHeader || o.kind() == obuFrame
}

func startsAV1(payload []byte) bool {
	units := leadingOBUs(payload)
	return len(units) > 0 && (units[0].kind() == obuSequenceHeader || units[0].opensPicture())
}

func keyAV1(payload []byte) bool {
	units := leadingOBUs(payload)
	return len(units) > 0 && units[0].kind() == obuSequenceHeader
}

// isAV1 asks much of the start of a key frame, as AV1 has no sync code and Opus's first byte can pass for its own.
func isAV1(p *rtp.Packet) bool {
	const newSequence, longestHeader = 0x08, 32
	units := leadingOBUs(p.Payload)
	if len(units) < 2 || p.Payload[0]&0x0f != newSequence || len(units[0].body) > longestHeader || !units[1].opensPicture() {
		return false
	}
	_, ok := units[0].sequenceHeader()
	return ok
}

func (o obu) sequenceHeader() (h av1.SequenceHeader, ok bool) {
	ok = o.kind() == obuSequenceHeader && h.Unmarshal(slices.Concat([]byte{obuSequenceHeader << 3}, o.body)) == nil
	return h, ok
}

// AV1SequenceHeader returns the one in a frame, and its OBU, which is nil if the frame has none that can be read.
func AV1SequenceHeader(frame []byte) (av1.SequenceHeader, []byte) {
	for o, rest, ok := cutOBU(frame); ok; o, rest, ok = cutOBU(rest) {
		if h, ok := o.sequenceHeader(); ok {
			return h, o.appendTo(nil)
		}
	}
	return av1.SequenceHeader{}, nil
}
