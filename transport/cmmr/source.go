package cmmr

import (
	"net/netip"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// source is the state of a relay that sends to a group from off its tree (Liu
// 4.2.3). Its packets go toward a relay that is on the tree, and enter at the first.
type source struct {
	target linkstate.ID // 0 while there is none
	active bool         // it has sent since the last refresh
	tries  uint8
	timer
}

// Sending notes a packet from a local sender while the relay is off a group's
// tree, and returns where it should go. If that is not yet known, the answer is
// given to [Network.SetTarget].
func (n *Node) Sending(now time.Time, group netip.Addr) (target linkstate.ID, known bool) {
	s := n.sources[group]
	if s == nil {
		if len(n.sources) >= n.cfg.MaxGroups {
			n.refused++
			return 0, true
		}
		n.now, s = now, &source{}
		n.sources[group] = s
		n.askTarget(group, s)
		n.drain()
	}
	s.active = true
	return s.target, s.target != 0 || s.tries == 0
}

// askTarget asks for a target. tries is above 0 until there is an answer.
func (n *Node) askTarget(group netip.Addr, s *source) {
	if !n.routes.Reaches(s.target) {
		s.target = 0
	}
	n.set(&s.timer, group, n.patience(n.election.manager, s.tries))
	s.tries = min(s.tries+1, maxTries)
	n.route(n.election.manager, message{kind: inquiry, group: group, flags: sendOnly})
}

func (n *Node) onTarget(m message) {
	switch s := n.sources[m.group]; {
	case s == nil:
	case m.kind == bounce:
		if m.from == s.target {
			s.target = 0
			n.askTarget(m.group, s)
		}
	default:
		// A new manager may not know of the tree yet. A target that has left says so itself.
		if m.relay != 0 {
			s.target = m.relay
		}
		s.tries = 0
		n.set(&s.timer, m.group, n.jitter(refresh))
		n.net.SetTarget(m.group, s.target)
	}
}

func (n *Node) expireSource(group netip.Addr, s *source) {
	if s.tries == 0 || s.tries > 3 {
		if !s.active {
			delete(n.sources, group)
			return
		}
		s.active = false
	}
	n.askTarget(group, s)
}

// Stray notes that a relay is sending a group's packets here, and that we are not on the tree.
func (n *Node) Stray(now time.Time, group netip.Addr, sender linkstate.ID) {
	if b := n.branches[group]; b != nil && b.phase == joining {
		return
	}
	n.now = now
	n.route(n.election.manager, message{kind: depart, group: group, relay: n.self})
	n.route(sender, message{kind: bounce, group: group})
	n.drain()
}
