// Package linkstate finds the shortest paths between relays, from each one's
// advertisement of its links. Relays may be placed in nested regions. A region
// is then advertised as one entry, and what is inside it is known only there.
//
// It is for those who study multicast routing or build a relay of their own. To run a relay, see package relay.
package linkstate

import (
	"errors"
	"hash/fnv"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
)

// ID names a relay or a region. It is from 1 to [MaxID]; 0 is none.
type ID uint32

// MaxID leaves the top bit to tell hosts from relays.
const MaxID = 1<<31 - 1

// IDOf returns the ID of the relay with a name.
func IDOf(name string) ID {
	h := fnv.New32a()
	_, _ = h.Write([]byte(name))
	return max(ID(h.Sum32()&MaxID), 1)
}

// The limits of a region.
const (
	MaxEntries = 4096 // the relays and regions that are directly in it, or next to it
	MaxLinks   = 256  // of one entry
)

// Link is one end of a link.
type Link struct {
	To ID
	// Cost is the round-trip time. It is sent in whole microseconds.
	Cost time.Duration
}

// Advert is what a relay says of itself, or a manager of its region. It is not changed once made.
type Advert struct {
	// Origin is directly in Region, and the advert goes no further.
	Origin, Region ID
	// Seq orders the adverts of an origin, and Boot tells the runs of their authors apart.
	Seq, Boot uint64
	// Manager is its priority as a candidate core manager, or 0 if it is none.
	Manager uint8
	// Core is set if it is a candidate core. Of a region, both are the best of its relays'.
	Core  bool
	Links []Link // in order of To

	later string // the fields of a later release, which are passed on
}

const maxLater = 1024

// Append appends the advert's wire form.
func (a *Advert) Append(b []byte) []byte {
	b = append(wire.U64(wire.U64(wire.U32(wire.U32(b, a.Origin), a.Region), a.Seq), a.Boot), a.Manager, wire.Bit(a.Core))
	b = wire.U16(b, uint16(len(a.Links)))
	for _, l := range a.Links {
		b = wire.U32(wire.U32(b, l.To), uint32(min(l.Cost.Microseconds(), math.MaxUint32)))
	}
	return append(b, a.later...)
}

func readHeading(r *wire.Reader) Advert {
	return Advert{Origin: ID(r.U32()), Region: ID(r.U32()), Seq: r.U64(), Boot: r.U64(), Manager: r.U8(), Core: r.U8()&1 != 0}
}

// Heading reads an advert without its links, which is enough to tell that it is no news.
func Heading(b []byte) Advert {
	r := wire.NewReader(b)
	return readHeading(&r)
}

// ParseAdvert reads what [Advert.Append] writes.
func ParseAdvert(b []byte) (*Advert, error) {
	r := wire.NewReader(b)
	a := new(readHeading(&r))
	count := int(r.U16())
	a.Links = make([]Link, 0, min(count, MaxLinks))
	for last := ID(0); len(a.Links) < count; last = a.Links[len(a.Links)-1].To {
		l := Link{ID(r.U32()), time.Duration(max(r.U32(), 1)) * time.Microsecond}
		if l.To <= last || l.To > MaxID || len(a.Links) == MaxLinks {
			return nil, errors.New("an advert's links are out of order, or too many")
		}
		a.Links = append(a.Links, l)
	}
	if !r.OK() || r.Len() > maxLater || a.Origin == 0 || a.Origin > MaxID {
		return nil, errors.New("an advert is cut short, too long, or from no relay")
	}
	a.later = string(r.Rest())
	return a, nil
}

// Repeats reports whether an advert says the same as another, which may be nil.
func (a *Advert) Repeats(o *Advert) bool {
	return o != nil && a.sameShape(o) && slices.Equal(a.Links, o.Links)
}

// sameShape reports whether two adverts of a relay differ only in their costs.
func (a *Advert) sameShape(o *Advert) bool {
	return a.Boot == o.Boot && a.Manager == o.Manager && a.Core == o.Core && slices.EqualFunc(a.Links, o.Links, func(x, y Link) bool { return x.To == y.To })
}
