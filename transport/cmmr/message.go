package cmmr

import (
	"errors"
	"net/netip"

	"github.com/avsync/avsync/internal/wire"
	"github.com/avsync/avsync/transport/linkstate"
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

	// These are routed.
	inquiry  // Core_Inquiry: where do I join, or send?
	response // Core_Response: at relay, or nowhere if that is 0
	bounce   // the tree that you send to is not here
	register // relay is a candidate core
	report   // relay is on the tree
	depart   // relay is not
	verdict  // the manager's answer to a report
)

type flags uint8

const (
	fromCore flags = 1 << iota // the sender is a candidate core
	sendOnly                   // the inquirer has no members
	create                     // relay is to be the root of a new tree
	isRoot                     // of a report; of a departure, that the tree has ended
	spare                      // the relay would leave if it might; of a verdict, that it may
	dissolve                   // another tree is older
	copied                     // from the manager to a backup
)

// treeID tells the trees of a group apart. It is the time of the tree's making, so the lower is the older.
type treeID uint64

type message struct {
	kind     kind
	flags    flags
	hops     uint8 // left to go
	from, to linkstate.ID
	relay    linkstate.ID
	nonce    uint32 // of the join that made a branch
	tree     treeID
	group    netip.Addr
}

// MaxHops is the most links that a message crosses.
const MaxHops = 255

func (m *message) append(b []byte) []byte {
	b = append(b, byte(m.kind), byte(m.flags), m.hops)
	b = wire.U32(wire.U32(wire.U32(wire.U32(b, m.from), m.to), m.relay), m.nonce)
	return wire.Addr(wire.U64(b, m.tree), m.group)
}

func parse(b []byte) (message, error) {
	r := wire.NewReader(b)
	m := message{
		kind: kind(r.U8()), flags: flags(r.U8()), hops: r.U8(),
		from: linkstate.ID(r.U32()), to: linkstate.ID(r.U32()), relay: linkstate.ID(r.U32()),
		nonce: r.U32(), tree: treeID(r.U64()), group: r.Addr(),
	}
	if !r.OK() || m.kind != register && !m.group.IsMulticast() {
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
