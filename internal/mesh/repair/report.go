package repair

import (
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
)

// Counts is what has become of the packets that one direction of a link has lost.
type Counts struct {
	// Of the Lost, some were Repaired, and some came Late: after [Deadline]. A packet counts once it is repaired or given up.
	Lost, Repaired, Late uint64
}

// Append appends the counts' wire form, which has their low 32 bits.
func (c Counts) Append(b []byte) []byte {
	return wire.U32(wire.U32(wire.U32(b, uint32(c.Lost)), uint32(c.Repaired)), uint32(c.Late))
}

// ReadCounts reads what [Counts.Append] writes.
func ReadCounts(in *wire.Reader) Counts {
	return Counts{uint64(in.U32()), uint64(in.U32()), uint64(in.U32())}
}

func (c Counts) plus(o Counts) Counts {
	return Counts{c.Lost + o.Lost, c.Repaired + o.Repaired, c.Late + o.Late}
}

// Stats describes a link, or the sum of several.
type Stats struct {
	// In is the way from the far end. Out is as that reports it.
	In, Out Counts
	// Resent counts copies, OverBudget the repairs that were refused, and OverRate the NACKs that were cut short.
	Resent, OverBudget, OverRate uint64
}

// Plus returns a sum.
func (s Stats) Plus(o Stats) Stats {
	return Stats{s.In.plus(o.In), s.Out.plus(o.Out), s.Resent + o.Resent, s.OverBudget + o.OverBudget, s.OverRate + o.OverRate}
}

// Stats returns the counts so far.
func (l *Link) Stats() Stats { return l.stats }

// Report ends each hello of a link, where a release with no repair ignores it. It says that
// its sender takes numbered packets, and shows the loss of a tail at no further cost.
// The zero value is that of a hello with none.
type Report struct {
	present bool
	marks   bool // its sender takes packets with a DSCP
	next    uint32
	counts  Counts
}

// Present reports whether the hello had one.
func (r Report) Present() bool { return r.present }

// Append appends the report's wire form.
func (r Report) Append(b []byte) []byte {
	if !r.present {
		return b
	}
	if b = append(wire.U32(b, r.next), wire.Bit(r.counts != Counts{})|wire.Bit(r.marks)<<1); r.counts != (Counts{}) {
		b = r.counts.Append(b)
	}
	return b
}

// ReadReport reads a report, if the rest of a hello starts with one.
func ReadReport(in *wire.Reader) Report {
	rest := *in
	r := Report{present: true, next: rest.U32()}
	flags := rest.U8()
	if r.marks = flags&2 != 0; flags&1 != 0 {
		r.counts = ReadCounts(&rest)
	}
	if !rest.OK() {
		return Report{}
	}
	*in = rest
	return r
}

// Report returns the one for the link's next hello.
func (l *Link) Report() Report { return Report{true, true, l.out.next, l.stats.In} }

// Heed takes the report of a hello from the far end.
func (l *Link) Heed(now time.Time, r Report) {
	if l.numbering, l.marking = r.present, r.marks; r.present {
		l.tally(r.counts)
		l.expect(now, r.next, r.next)
	}
}

// reported is the far end's latest counts.
type reported struct {
	Counts
	// known is set by its first report, and stale by a reset, after which it may have started again.
	known, stale bool
}

// tally adds what is new in the far end's counts. Ours only grow, though those wrap round, start again and overtake each other.
func (l *Link) tally(c Counts) {
	last := &l.reported
	switch {
	case !last.known: // they are of an earlier run of ours
		last.Counts = c
	case last.stale && int32(c.Lost-last.Lost) < 0:
		last.Counts = Counts{}
	}
	last.known, last.stale = true, false
	gain := func(from *uint64, to uint64) uint64 {
		step := int32(to - *from)
		if step <= 0 {
			return 0
		}
		*from = to
		return uint64(step)
	}
	l.stats.Out = l.stats.Out.plus(Counts{gain(&last.Lost, c.Lost), gain(&last.Repaired, c.Repaired), gain(&last.Late, c.Late)})
}
