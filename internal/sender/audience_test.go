package sender

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/session/srtp"
	"github.com/avsync/avsync/transport"
)

const (
	picturePeriod = 40 * ms
	keyInterval   = 50 // pictures
	// ipOverhead is the IPv4 and UDP headers, which count towards RTCP's share.
	ipOverhead = 28
)

// venue runs the sender and its receivers in simulated time, over paths that each lose packets by themselves, both ways.
type venue struct {
	Config
	receivers int
	loss      float64
	bitrate   int
	seed      uint64
	key       *srtp.Key
	// oneWay drops all feedback. apart keeps it from the other receivers, as an access point that isolates its clients does.
	oneWay, apart bool
	// headless is how many of the video's first packets reach nobody.
	headless int

	t        *testing.T
	rand     *rand.Rand
	pacer    *pacer
	streams  [2]sdpfile.Stream
	crypto   [2]*srtp.Session
	seats    []*seat
	pictures [][]byte
	// flights are by the millisecond of their arrival.
	flights map[time.Duration][]func()
	now     time.Time

	// Bytes sent, by track.
	media, repairs, feedback [2]int
}

// seat is one receiver, and the judge of the pictures that it plays.
type seat struct {
	*receiver.Receiver
	venue *venue
	addr  netip.Addr
	delay time.Duration
	ports map[netip.AddrPort]int // the session of each that it has opened for repairs

	next, intact int
}

// Picture counts one that is as it was sent, as are all since a key frame.
func (s *seat) Picture(_ uint32, _ media.Format, f media.Frame, _ time.Time) {
	n := int(binary.BigEndian.Uint32(f.Data[len(f.Data)-4:]))
	if (n == s.next || n%keyInterval == 0) && n < len(s.venue.pictures) && bytes.Equal(f.Data, s.venue.pictures[n]) {
		s.next, s.intact = n+1, s.intact+1
	}
}

func (*seat) Sound(uint32, media.Format, *rtp.Packet, time.Time) {}
func (*seat) Samples(media.Format, []float32, time.Time)         {}

func (v *venue) check(err error) {
	if err != nil {
		v.t.Fatal(err)
	}
}

func (v *venue) open(t *testing.T) {
	t.Helper()
	v.t, v.rand, v.now, v.flights = t, rand.New(rand.NewPCG(v.seed, 1)), epoch, map[time.Duration][]func(){}
	var err error
	v.streams[0], v.streams[1], err = sdpfile.Pair(v.To)
	v.check(err)
	v.pacer, err = newPacer([]media.Format{pcmu, vp8}, false, v.Duration, v.rand)
	v.check(err)
	for i, track := range v.pacer.tracks {
		s := &v.streams[i]
		if s.Kind, s.Formats = track.format.Kind, []media.Format{track.format}; v.key != nil {
			s.Encrypted, s.Keys, v.crypto[i], v.Network = true, []srtp.Key{*v.key}, srtp.NewSession(*v.key), srtp.Network{}
		}
		track.protection = v.protection(s.Kind, s.Addr)
	}
	for i := range v.receivers {
		s := &seat{venue: v, addr: netip.AddrFrom4([4]byte{192, 0, 2, byte(2 + i)}), delay: time.Duration(2+v.rand.IntN(9)) * ms, ports: map[netip.AddrPort]int{}}
		s.Receiver, err = receiver.New(epoch, receiver.Config{
			Sessions: v.streams[:], Tap: s, Rand: v.rand, Warn: func(string) {},
			Listen: func(session int, addr netip.AddrPort) { s.ports[addr] = session },
		})
		v.check(err)
		v.seats = append(v.seats, s)
	}
}

// picture returns the next VP8 frame, which ends in its number. A key frame is five times as large as the others.
func (v *venue) picture() []byte {
	n, size, tag := len(v.pictures), v.bitrate/8*int(picturePeriod/ms)/1000*keyInterval/(keyInterval+4), "\x11\x00\x00"
	if n%keyInterval == 0 {
		size, tag = 5*size, "\x10\x00\x00\x9d\x01\x2a\x40\x00\x40\x00"
	}
	data := []byte(tag)
	for len(data) < size {
		data = binary.BigEndian.AppendUint64(data, v.rand.Uint64())
	}
	v.pictures = append(v.pictures, binary.BigEndian.AppendUint32(data, uint32(n)))
	return v.pictures[n]
}

func (v *venue) carry(delay time.Duration, arrive func()) {
	if at := v.now.Sub(epoch) + delay; v.rand.Float64() >= v.loss {
		v.flights[at] = append(v.flights[at], arrive)
	}
}

func (v *venue) send(due []datagram) {
	for _, d := range due {
		to := netip.AddrPortFrom(v.To.Addr(), v.streams[d.track].Addr.Port()+uint16(d.offset))
		switch {
		case d.control:
			to = v.streams[d.track].RTCP
		case d.offset == 0 && d.data[1]&0x7f != retransmissionType:
			if v.media[d.track] += len(d.data) + ipOverhead; d.track == 1 && v.headless > 0 {
				v.headless--
				continue
			}
		default:
			v.repairs[d.track] += len(d.data) + ipOverhead
		}
		if v.key != nil {
			var err error
			d.data, err = v.crypto[d.track].Seal(d.data)
			v.check(err)
		}
		from := netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 1}), uint16(40000+d.track))
		for _, s := range v.seats {
			v.carry(s.delay, func() { s.receive(from, to, d.data) })
		}
	}
}

func (s *seat) receive(from, to netip.AddrPort, data []byte) {
	v := s.venue
	d := transport.Datagram{Data: data, From: from, Arrival: v.now}
	if i := slices.IndexFunc(v.streams[:], func(s sdpfile.Stream) bool { return s.Addr == to || s.RTCP == to }); i >= 0 {
		v.check(s.Receive(i, d))
	} else if i, ok := s.ports[to]; ok {
		v.check(s.ReceiveRepair(i, d))
	}
}

func (s *seat) send(track int, data []byte, to netip.AddrPort) {
	v := s.venue
	if v.feedback[track] += len(data) + ipOverhead; v.oneWay {
		return
	}
	v.carry(s.delay, func() {
		plain := data
		if v.key != nil {
			var err error
			plain, err = v.crypto[track].Open(v.now, data)
			v.check(err)
		}
		v.send(v.pacer.receive(v.now, track, plain))
	})
	for _, other := range v.seats {
		if other != s && !v.apart {
			v.carry(s.delay+other.delay, func() { other.receive(netip.AddrPortFrom(s.addr, to.Port()), to, data) })
		}
	}
}

// run plays the programme out, and returns the share of its pictures that the worst served receiver got intact.
func (v *venue) run(t *testing.T) (worst float64) {
	t.Helper()
	v.open(t)
	for at := time.Duration(0); at < v.Duration+time.Second; at += ms {
		v.now = epoch.Add(at)
		for v.pacer.hungry(v.now) {
			captured := time.Duration(len(v.pictures)) * picturePeriod
			v.check(v.pacer.push(v.now, 0, frame(captured, make([]byte, 8*picturePeriod/ms))))
			v.check(v.pacer.push(v.now, 1, frame(captured, v.picture())))
		}
		due, _, _ := v.pacer.poll(v.now)
		v.send(due)
		for _, arrive := range v.flights[at] {
			arrive()
		}
		delete(v.flights, at)
		for _, s := range v.seats {
			if s.Request(v.now, s.send); at%(100*ms) == 0 {
				v.check(s.Advance(v.now))
				s.Feedback(v.now, false, s.send)
			}
		}
	}
	return float64(slices.MinFunc(v.seats, func(a, b *seat) int { return cmp.Compare(a.intact, b.intact) }).intact) / float64(v.Duration/picturePeriod)
}

// figures returns a receiver's report on one kind of stream.
func (s *seat) figures(kind media.Kind) receiver.StreamReport {
	streams := s.Report().Streams
	if len(streams) != 2 {
		s.venue.t.Fatalf("repairs were taken for streams: %+v", streams)
	}
	return streams[slices.IndexFunc(streams, func(s receiver.StreamReport) bool { return s.Kind == kind })]
}
