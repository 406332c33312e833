package cmmr

import (
	"errors"

	"github.com/avsync/avsync/internal/encoding/wire"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/routing"
)

// kind is the type of a message. docs/wire.md says which fields each has.
type kind uint8

const (
	// These go to a neighbour.
	join     kind = iota + 1 // make me a child, joining toward relay
	accept                   // you are on the tree
	flush                    // you are not my child
	prune                    // I am not your child
	handover                 // you are the root now
	migrate                  // your tree is being replaced by one that relay is on

	// These are routed to a manager.
	inquiry  // Core_Inquiry: where do I join, or send?
	register // relay is a candidate core
	report   // relay is on the tree
	depart   // relay is not

	// These are routed to a relay.
	response  // Core_Response: at relay, or nowhere if that is 0
	bounce    // the tree that you send to is not at relay
	verdict   // the answer to a report, which may have come from a region's manager
	shortcut  // relay is a nearer way to the tree than your parent
	found     // be the root of the tree that replaces this one
	supersede // as migrate, to the old root
)

type flags uint16

const (
	fromCore   flags = 1 << iota // the sender is a candidate core
	sendOnly                     // the inquirer has no members
	create                       // relay, or the region that is asked, is to have the root of a new tree
	isRoot                       // of a report; of a departure, that the tree has ended
	spare                        // the relay would leave if it might; of a verdict, that it may
	dissolve                     // another tree is older
	copied                       // from the manager to a backup
	hasMembers                   // of a report
	descending                   // an inquiry from the manager above
	narrow                       // a join whose sender has little room between its label and the tree's
	routine                      // it only refreshes state, or answers what does
)

// treeID tells the trees of a group apart, and the lower wins. It is the time of the
// tree's making, less one for each migration.
type treeID uint64

func (t treeID) replaces(old treeID) bool { return t == old-1 }

type message struct {
	kind     kind
	flags    flags
	hops     uint8 // left to go
	from, to linkstate.ID
	relay    linkstate.ID
	parent   linkstate.ID // of a report
	nonce    uint32       // of the join that made a branch
	label
	group routing.Group
}

func (m *message) append(b []byte) []byte {
	b = append(wire.U16(append(b, byte(m.kind)), uint16(m.flags)), m.hops)
	b = wire.U32(wire.U32(wire.U32(wire.U32(wire.U32(b, m.from), m.to), m.relay), m.parent), m.nonce)
	return m.group.Append(wire.U64(wire.U64(b, m.tree), m.depth))
}

func parse(b []byte) (message, error) {
	r := wire.NewReader(b)
	m := message{
		kind: kind(r.U8()), flags: flags(r.U16()), hops: r.U8(),
		from: linkstate.ID(r.U32()), to: linkstate.ID(r.U32()), relay: linkstate.ID(r.U32()), parent: linkstate.ID(r.U32()),
		nonce: r.U32(), label: label{treeID(r.U64()), r.U64()},
	}
	if m.group, _ = routing.CutGroup(r.Rest()); !r.OK() || m.kind != register && !m.group.Addr.IsMulticast() {
		return m, errors.New("a message is cut short, or names no group")
	}
	return m, nil
}

func (m *message) has(f flags) bool { return m.flags&f != 0 }

// when returns f if it applies.
func (f flags) when(applies bool) flags {
	if applies {
		return f
	}
	return 0
}
