// Package mpegts takes one programme out of an MPEG transport stream, as its
// packets are pushed. The readers in our libraries pull, and so would need a goroutine.
package mpegts

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/internal/media"
)

const (
	packetSize = 188
	// maxTracks bounds those of a programme, and maxHeld the bytes of their unfinished frames.
	maxTracks, maxHeld = 8, 4 << 20
	maxProgrammes      = 256
	// clockWrap is the period of the 33-bit clock, in its ticks.
	clockWrap = 1 << 33
)

// Is reports whether a datagram is whole packets of a transport stream.
func Is(datagram []byte) bool {
	for i := 0; i < len(datagram); i += packetSize {
		if datagram[i] != 0x47 {
			return false
		}
	}
	return len(datagram) > 0 && len(datagram)%packetSize == 0
}

type packet struct {
	pid          uint16
	start, broke bool // a unit starts here; one of the PID's packets is missing before it
	clock        int64
	clocked      bool
	payload      []byte
}

// Scanner reads packets' headers. The zero value is ready.
type Scanner struct {
	counters map[uint16]uint8
	clockPID uint16
	hasClock bool
	// strangers counts the references on other PIDs since the last on that one.
	strangers int
}

func (s *Scanner) next(b []byte) (p packet) {
	const null = 0x1fff
	p.pid, p.start, p.payload = binary.BigEndian.Uint16(b[1:])&null, b[1]&0x40 != 0, b[4:]
	announced := false
	if b[3]&0x20 != 0 {
		size := min(int(b[4]), packetSize-5)
		p.payload, announced = b[5+size:], size > 0 && b[5]&0x80 != 0
		if size >= 7 && b[5]&0x10 != 0 && s.follows(p.pid) {
			p.clock, p.clocked = int64(binary.BigEndian.Uint32(b[6:]))<<1|int64(b[10]>>7), true
		}
	}
	if b[3]&0x10 == 0 || p.pid == null {
		p.payload = nil
		return p
	}
	if s.counters == nil {
		s.counters = map[uint16]uint8{}
	}
	last, seen := s.counters[p.pid]
	p.broke, s.counters[p.pid] = seen && !announced && b[3]&15 != (last+1)&15, b[3]&15
	if b[1]&0x80 != 0 || b[3]&0xc0 != 0 { // it is damaged, or scrambled
		p.payload, p.broke = nil, true
	}
	return p
}

// follows reports whether a PID's clock reference is the one to go by. When that of one PID has stopped, another's is.
func (s *Scanner) follows(pid uint16) bool {
	if s.strangers++; s.hasClock && s.clockPID != pid && s.strangers < maxProgrammes {
		return false
	}
	s.clockPID, s.hasClock, s.strangers = pid, true, 0
	return true
}

// Scan returns the last programme clock reference in a datagram, at 90 kHz, if there is one, and whether anything is missing before it.
func (s *Scanner) Scan(datagram []byte) (clock int64, clocked, broke bool) {
	for b := range slices.Chunk(datagram, packetSize) {
		p := s.next(b)
		if broke = broke || p.broke; p.clocked {
			clock, clocked = p.clock, true
		}
	}
	return clock, clocked, broke
}

// Frame is one of a track.
type Frame struct {
	media.Frame
	// Track counts from 0 among those of its kind. Unlike a PID, it stays when the programme is mapped anew.
	Track  int
	Format media.Format
	// Due is when it is presented, on the clock that [Demuxer.Write] is given.
	Due time.Time
}

// Demuxer is ready as its zero value.
type Demuxer struct {
	// Programme is the number of the one to take, or 0 for the first.
	Programme int
	// Programmes are those that the stream has, and Unread the sound and pictures of ours that cannot be taken.
	Programmes []int
	Unread     []Unread
	// Skipped counts the PES packets of those.
	Skipped int
	// Broken counts the frames that were left out.
	Broken int

	scanner            Scanner
	associations, maps sections
	number             int // of the programme
	mapPID             uint16
	tracks             []*track
	// The programme's clock read clock at clockAt.
	clock   int64
	clockAt time.Time
}

// Unread is a track in a codec that is only named.
type Unread struct {
	PID   uint16
	Codec media.Codec
}

type track struct {
	index int
	pid   uint16
	codec media.Codec
	unit  []byte // nil until one starts
}

// Write takes a datagram that is played at a time, and gives out the frames that it completes. Their Data is valid only then.
func (d *Demuxer) Write(at time.Time, datagram []byte, out func(Frame)) {
	if !Is(datagram) {
		d.Broken++
		return
	}
	for b := range slices.Chunk(datagram, packetSize) {
		p := d.scanner.next(b)
		if p.clocked {
			d.setClock(at, p.clock)
		}
		switch {
		case p.pid == 0:
			d.associations.add(p, d.readAssociations)
		case p.pid == d.mapPID:
			d.maps.add(p, func(section []byte) {
				for _, t := range d.readMap(section) {
					d.finish(at, t, out)
				}
			})
		case p.start && slices.ContainsFunc(d.Unread, func(u Unread) bool { return u.PID == p.pid }):
			d.Skipped++
		}
		if i := slices.IndexFunc(d.tracks, func(t *track) bool { return t.pid == p.pid }); i >= 0 {
			d.add(at, d.tracks[i], p, out)
		}
	}
}

func (d *Demuxer) timeOf(clock int64) time.Time {
	ticks := (clock-d.clock+clockWrap/2)&(clockWrap-1) - clockWrap/2
	return d.clockAt.Add(time.Duration(ticks) * time.Second / media.VideoClockRate)
}

// setClock follows the references slowly, as some senders write in bursts, unless they jump.
func (d *Demuxer) setClock(at time.Time, clock int64) {
	if expected := d.timeOf(clock); at.Sub(expected).Abs() < time.Second {
		at = expected.Add(at.Sub(expected) / 128)
	}
	d.clock, d.clockAt = clock, at
}

func (d *Demuxer) add(at time.Time, t *track, p packet, out func(Frame)) {
	held := 0
	for _, o := range d.tracks {
		held += len(o.unit)
	}
	if (p.broke || held > maxHeld) && t.unit != nil {
		t.unit, d.Broken = nil, d.Broken+1
	}
	if p.start && p.payload != nil {
		d.finish(at, t, out)
		t.unit = []byte{}
	}
	if t.unit == nil {
		return
	}
	if t.unit = append(t.unit, p.payload...); len(t.unit) > 6 {
		if size := int(binary.BigEndian.Uint16(t.unit[4:])); size > 0 && len(t.unit) >= 6+size {
			t.unit = t.unit[:6+size]
			d.finish(at, t, out)
		}
	}
}

// finish gives out the frames of a track's PES packet.
func (d *Demuxer) finish(at time.Time, t *track, out func(Frame)) {
	if t.unit == nil {
		return
	}
	in := wire.NewReader(t.unit)
	prefix, _, flags := in.U32()>>8, in.U16(), in.U16()
	header := in.Bytes(int(in.U8()))
	format, frames := split(t.codec, in.Rest())
	if t.unit = nil; prefix != 1 || flags&0x80 == 0 || len(header) < 5 || len(frames) == 0 {
		d.Broken++
		return
	}
	pts := int64(header[0]>>1&7)<<30 | int64(binary.BigEndian.Uint16(header[1:])>>1)<<15 | int64(binary.BigEndian.Uint16(header[3:])>>1)
	if d.clockAt.IsZero() {
		d.clock, d.clockAt = pts, at
	}
	due := d.timeOf(pts)
	if due.Sub(at).Abs() > 10*time.Second { // the clock has jumped, and its next reference will say so
		d.Broken++
		return
	}
	for _, f := range frames {
		out(Frame{f, t.index, format, due})
		due = due.Add(f.Duration)
	}
}
