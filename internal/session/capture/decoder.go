package capture

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/avsync/avsync/internal/encoding/ip"
)

const (
	// maxDepth bounds the headers around a packet, and maxReasons the kinds of frame that are named as left out.
	maxDepth, maxReasons = 32, 8

	encryptedByIPsec = "they are encrypted by IPsec"
)

// decoder takes the datagrams out of frames, through any tunnels, and counts the frames that it cannot read.
type decoder struct {
	yield   func(Packet) bool
	stopped bool
	packets int

	fragments   ip.Reassembler
	cutFragment bool // the start of some packet in fragments was all that was captured
	connections map[direction]*connection

	skipped map[string]int // by reason
	cut     int            // datagrams of which only the start was captured
	gaps    int            // in TCP that carries media

	// Of the frame being read:
	now     time.Time
	depth   int
	missing int  // the bytes that were not captured
	padded  bool // zeros stand in for those
}

func newDecoder(yield func(Packet) bool) *decoder {
	return &decoder{yield: yield, connections: map[direction]*connection{}, skipped: map[string]int{}}
}

func (d *decoder) frame(now time.Time, link layers.LinkType, b []byte, missing int) {
	d.now, d.depth, d.missing, d.padded = now, 0, missing, false
	d.link(link, b)
}

func (d *decoder) descend() bool {
	if d.depth++; d.depth == maxDepth {
		d.skip("they are in too many tunnels")
	}
	return d.depth < maxDepth
}

func (d *decoder) skip(reason string) {
	if d.skipped[reason] == 0 && len(d.skipped) >= maxReasons {
		reason = "they are of yet other kinds"
	}
	d.skipped[reason]++
}

func (d *decoder) ip(b []byte) {
	const ipv4, ipv6, gre, esp, ah, etherIP, l2tp, mpls, ethernet = 4, 41, 47, 50, 51, 97, 115, 137, 143
	if !d.descend() {
		return
	}
	p, ok := ip.Parse(b)
	if !ok {
		p, ok = ip.Parse(d.pad(b))
	}
	if !ok {
		d.unreadable()
		return
	}
	size := len(p.Payload)
	if p, ok = d.fragments.Add(d.now, p); !ok {
		d.cutFragment = d.cutFragment || d.padded
		return
	} else if len(p.Payload) != size && d.cutFragment {
		d.padded, d.cutFragment = true, false
	}
	if p.Protocol == ah && len(p.Payload) >= 2 {
		p.Protocol, p.Payload = p.Payload[0], after(p.Payload, 8+4*int(p.Payload[1]))
	}
	switch p.Protocol {
	case ip.UDP:
		if from, to, data, ok := p.UDP(); !ok {
			d.unreadable()
		} else if !d.tunnel(from.Port(), to.Port(), data) {
			d.datagram(Packet{Time: d.now, From: from, To: to, Data: data, Cut: d.padded})
		}
	case ip.TCP:
		d.tcp(p)
	case ipv4, ipv6:
		d.ip(p.Payload)
	case gre:
		d.gre(p.Payload)
	case mpls:
		d.mpls(p.Payload)
	case etherIP:
		d.ethernet(after(p.Payload, 2))
	case ethernet:
		d.ethernet(p.Payload)
	case esp:
		d.skip(encryptedByIPsec)
	case l2tp:
		d.skip("they are in L2TPv3")
	}
}

// pad returns the end of the frame with zeros for what was not captured.
func (d *decoder) pad(b []byte) []byte {
	if d.missing == 0 || d.padded {
		return b
	}
	d.padded = true
	return slices.Concat(b, make([]byte, d.missing))
}

func (d *decoder) unreadable() {
	if d.padded {
		d.skip("too little of their headers was captured")
	} else {
		d.skip("their IP or UDP header is wrong")
	}
}

// datagram passes on a datagram, or the one that it relays.
func (d *decoder) datagram(p Packet) {
	if inner := inTURN(p.Data); inner != nil {
		p.Data = inner
	}
	if p.Cut {
		d.cut++
		fillTransportStream(p.Data)
	}
	d.emit(p)
}

func (d *decoder) emit(p Packet) {
	d.packets++
	p.number = d.packets
	d.stopped = d.stopped || !d.yield(p)
}

// fillTransportStream puts null packets in place of those of MPEG-TS that were not captured, so that it is still known as that.
func fillTransportStream(b []byte) {
	const size, sync = 188, 0x47
	if len(b) == 0 || len(b)%size != 0 || b[0] != sync {
		return
	}
	for packet := range slices.Chunk(b, size) {
		if packet[0] == 0 {
			copy(packet, []byte{sync, 0x1f, 0xff, 0x10})
		}
	}
}

// finish passes on what is still held, and says what was left out.
func (d *decoder) finish(note func(string)) {
	for _, c := range slices.SortedFunc(maps.Values(d.connections), func(a, b *connection) int { return a.order - b.order }) {
		for len(c.held) > 0 {
			d.skipGap(c)
		}
	}
	if d.cut > 0 {
		note(fmt.Sprintf("only the start of %d packets was captured, so they are timed but cannot be played; capture with a snap length of 0", d.cut))
	}
	if d.gaps > 0 {
		note(fmt.Sprintf("the capture lacks part of a TCP connection in %d places, which shows as loss", d.gaps))
	}
	for _, reason := range slices.Sorted(maps.Keys(d.skipped)) {
		note(fmt.Sprintf("%d packets are left out, as %s", d.skipped[reason], reason))
	}
}
