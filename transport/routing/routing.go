// Package routing is what the multicast routing protocols have in common. Each is one
// relay's state machine, with no I/O and no clock, in a package of its own: cmmr, dense and dcm.
//
// It is for those who study multicast routing or build a relay of their own. To run a relay, see package relay.
package routing

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/transport/linkstate"
)

// MaxHops is the most links that a message or a packet crosses.
const MaxHops = 255

// Protocol is a relay's part in a routing protocol. Call Advance at each Deadline.
type Protocol interface {
	// Join notes that the relay has members of a group. It reports false if there is no room.
	Join(now time.Time, group Group) bool
	// Leave notes that it has no more.
	Leave(now time.Time, group Group)
	// Receive takes a message from a neighbour. Kinds that it does not know are ignored.
	Receive(now time.Time, from linkstate.ID, message []byte) error
	// LinkChanged notes that a neighbour has come, or has been lost with any messages to or from it.
	LinkChanged(now time.Time, neighbour linkstate.ID, up bool)
	// RoutesChanged notes a new advert. reshaped says that more than costs have changed.
	RoutesChanged(now time.Time, reshaped bool)
	// Deadline is the zero time while there is nothing to do.
	Deadline() time.Time
	Advance(now time.Time)
	Place(group Group) Place
}

// Send sends a copy of a message to a neighbour. Messages are acknowledged, and arrive once and in
// order, unless the neighbour is down or is then reported so. It must not call the protocol.
type Send func(to linkstate.ID, message []byte)

// Group is a multicast group. The same address in two scopes is two groups.
type Group struct {
	Addr netip.Addr
	// Scope is the region that it belongs to.
	Scope linkstate.ID
	// Virtual marks the virtual group, which serves its members outside that region (Liu 6.3).
	Virtual bool
}

// Span returns the region that the group's tree stays within.
func (g Group) Span() linkstate.ID {
	if g.Virtual {
		return linkstate.Whole
	}
	return g.Scope
}

// Twin returns the virtual group of a real one, and the reverse.
func (g Group) Twin() Group { return Group{g.Addr, g.Scope, !g.Virtual} }

// Compare orders groups.
func (g Group) Compare(o Group) int {
	return cmp.Or(g.Addr.Compare(o.Addr), cmp.Compare(g.zone(), o.zone()))
}

func (g Group) zone() uint32 { return uint32(wire.Bit(g.Virtual))<<31 | uint32(g.Scope) }

// Append appends the group's wire form.
func (g Group) Append(b []byte) []byte { return wire.Addr(wire.U32(b, g.zone()), g.Addr) }

// CutGroup reads what [Group.Append] writes, and returns what follows. The group is zero if that is cut short.
func CutGroup(b []byte) (Group, []byte) {
	in := wire.NewReader(b)
	zone, addr := in.U32(), in.Addr()
	if !in.OK() {
		return Group{}, nil
	}
	return Group{addr, linkstate.ID(zone) & linkstate.MaxID, zone>>31 != 0}, in.Rest()
}

// Sorted returns a map's groups in order, so that a simulation is repeatable.
func Sorted[T any](m map[Group]T) []Group { return slices.SortedFunc(maps.Keys(m), Group.Compare) }

// Place is a relay's place in a group.
type Place struct {
	OnTree, Member bool
	// Moving is set while it changes its parent, or its tree is being replaced.
	Moving bool
	// Parent is 0 for the root, and off the tree.
	Parent linkstate.ID
	// Target is where it sends from off the tree, or 0.
	Target linkstate.ID
}

// Settling says when to act on changes of the routes: on the first soon, and on a storm of them
// a few times a second. The zero value has seen none.
type Settling struct{ due, last time.Time }

// Note notes a change.
func (s *Settling) Note(now time.Time) {
	const soon, often = 5 * time.Millisecond, 150 * time.Millisecond
	if s.due.IsZero() {
		s.due = now.Add(max(soon, often-now.Sub(s.last)))
	}
}

// Deadline returns when to act, or the zero time.
func (s *Settling) Deadline() time.Time { return s.due }

// Take reports whether it is time to act, which the caller then does.
func (s *Settling) Take(now time.Time) bool {
	if s.due.IsZero() || now.Before(s.due) {
		return false
	}
	*s = Settling{last: now}
	return true
}
