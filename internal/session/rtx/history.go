package rtx

import (
	"encoding/binary"
	"time"
)

const (
	// A packet is kept for keep, or until capacity others have followed it.
	keep     = 2 * time.Second
	capacity = 4096
	// crossing is how long after a retransmission a request is taken to have crossed it on the way.
	crossing = 15 * time.Millisecond

	// Retransmissions may add share to the stream, and save up for a burst of this many packets.
	share, burst = 0.3, 256
	// Demand is counted over rounds of this many packets.
	round = 128
	// greedy is how many requests in a round shut a receiver out of the lower half of the savings.
	greedy = round / 8
	// crowdDemand is how many different packets a crowd asks for in a round.
	crowdDemand = round / 5
	maxAskers   = 1024
)

// CrowdSize is the fewest receivers that count as a crowd.
const CrowdSize = 8

// Stats count the requests for packets. Asked is the sum of the others.
type Stats struct {
	Asked, Resent int64
	// Merged had just been answered for another request.
	Merged int64
	// Expired were no longer kept, or never sent.
	Expired    int64
	OverBudget int64
}

// History keeps a stream's recent packets, and decides which requests for them are
// answered: repairs must not deepen the congestion that may have caused the loss.
// The zero value is ready to use.
type History struct {
	Stats

	packets [capacity]entry
	spent   float64 // of the savings, in packets

	// In this round:
	sent, wanted int
	askers       map[uint32]int // how many packets each has asked for
}

type entry struct {
	packet       []byte
	sent, resent time.Time
	wanted       bool
}

// Add keeps an RTP packet that is being sent, without copying it.
func (h *History) Add(now time.Time, packet []byte) {
	h.packets[binary.BigEndian.Uint16(packet[2:])%capacity] = entry{packet: packet, sent: now}
	h.spent = max(h.spent-share, 0)
	if h.sent++; h.sent == round {
		h.sent, h.wanted = 0, 0
		clear(h.askers)
	}
}

// Answer returns the packet that a receiver asks for, or nil if it is not to be sent again now.
func (h *History) Answer(now time.Time, asker uint32, sequence uint16) []byte {
	h.Asked++
	savings := float64(burst)
	if h.count(asker) > greedy {
		savings /= 2
	}
	e := &h.packets[sequence%capacity]
	if e.packet == nil || binary.BigEndian.Uint16(e.packet[2:]) != sequence || now.Sub(e.sent) > keep {
		h.Expired++
		return nil
	}
	if !e.wanted {
		e.wanted = true
		h.wanted++
	}
	switch {
	case now.Sub(e.resent) < crossing:
		h.Merged++
	case h.spent+1 > savings:
		h.OverBudget++
	default:
		h.Resent++
		h.spent, e.resent = h.spent+1, now
		return e.packet
	}
	return nil
}

// count notes a request, and returns how many the receiver has made in this round.
func (h *History) count(asker uint32) int {
	if h.askers == nil {
		h.askers = map[uint32]int{}
	}
	n, known := h.askers[asker]
	if !known && len(h.askers) == maxAskers {
		return round
	}
	h.askers[asker] = n + 1
	return n + 1
}

// Crowded reports whether many receivers are each losing different packets. One parity
// packet then serves them all, where a retransmission serves one or two.
func (h *History) Crowded() bool { return len(h.askers) >= CrowdSize && h.wanted >= crowdDemand }
