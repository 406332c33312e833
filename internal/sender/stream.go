package sender

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/payload"
)

const (
	// maxPayload leaves room for IPv6 and a tunnel within an Ethernet frame.
	maxPayload = 1200
	// maxPacketTime is the most sound that one PCM packet holds.
	maxPacketTime = 20 * time.Millisecond
	// maxRounding is how far a frame of sound may be from the end of the last
	// and still follow straight on. Containers round their timestamps.
	maxRounding = 3 * time.Millisecond
)

// packet is an RTP packet, less its SSRC, and when it leaves on the source's timeline.
type packet struct {
	at time.Duration
	rtp.Packet
}

// stream turns the frames of one track into packets. It does no I/O.
type stream struct {
	format    media.Format
	packetize payload.Packetizer // nil for PCM
	origin    uint32             // the timestamp of time 0
	sequence  uint16
	started   bool
	end       int64 // of the sound so far, in ticks
}

func newStream(f media.Format) (s *stream, err error) {
	s = &stream{format: f, origin: rand.Uint32(), sequence: uint16(rand.Uint32())}
	if payload.SampleSize(f) == 0 {
		s.packetize, err = payload.NewPacketizer(f, maxPayload)
	}
	return s, err
}

func (s *stream) ticks(t time.Duration) int64 {
	rate := int64(s.format.ClockRate)
	return int64(t/time.Second)*rate + (int64(t%time.Second)*rate+int64(time.Second/2))/int64(time.Second)
}

func (s *stream) packet(at time.Duration, ticks int64, marker bool, data []byte) packet {
	s.sequence++
	return packet{at, rtp.Packet{Payload: data, Header: rtp.Header{
		Version: 2, PayloadType: s.format.PayloadType, SequenceNumber: s.sequence, Timestamp: s.origin + uint32(ticks), Marker: marker,
	}}}
}

func (s *stream) packets(f media.Frame) (packets []packet, _ error) {
	if s.format.Kind == media.Audio {
		return s.sound(f), nil
	}
	payloads, err := s.packetize(f.Data)
	for i, data := range payloads {
		packets = append(packets, s.packet(f.DTS, s.ticks(f.PTS), i == len(payloads)-1, data))
	}
	return packets, err
}

func (s *stream) sound(f media.Frame) (packets []packet) {
	start := s.ticks(f.PTS)
	resumed := !s.started || max(start-s.end, s.end-start) > s.ticks(maxRounding)
	if resumed {
		s.started, s.end = true, start
	}
	add := func(data []byte, samples int64) {
		at := f.PTS + time.Duration(s.end-start)*time.Second/time.Duration(s.format.ClockRate)
		packets = append(packets, s.packet(at, s.end, resumed && packets == nil, data))
		s.end += samples
	}
	size := payload.SampleSize(s.format)
	if size == 0 {
		add(f.Data, s.ticks(f.Duration))
		return packets
	}
	// Packets of equal length, rather than full ones and a runt.
	samples := len(f.Data) / size
	most := max(min(maxPayload/size, int(s.ticks(maxPacketTime))), 1)
	count := max((samples+most-1)/most, 1)
	for data := range slices.Chunk(f.Data, max((samples+count-1)/count, 1)*size) {
		add(data, int64(len(data)/size))
	}
	return packets
}
