package tunnel

import (
	"encoding/binary"
	"time"
)

// path finds the largest datagram that gets through, by trying (RFC 8899). That
// works where ICMP and IP fragments are filtered.
type path struct {
	mtu              int
	missed           int // probes of that size in a row
	probed, searched time.Time
	searches         int
}

// mtus are the UDP payloads of Ethernet, PPPoE and common tunnels, over IPv4 and IPv6.
var mtus = [...]int{1472, 1452, 1432, 1392, 1372, 1352, 1332, 1252, 1232, 972, minMTU}

const minMTU = 548

// search tries the size in use and every larger one.
func (p *Peer) search(now time.Time) {
	p.searched, p.probed, p.searches = now, now, p.searches+1
	for _, size := range mtus {
		if size >= p.mtu {
			p.compose(size-Overhead, []byte{probeType}, nil, 0)
		}
	}
}

func (p *Peer) probe(now time.Time) {
	const interval, tolerated, searchInterval = time.Second, 2, 30 * time.Second
	if len(p.sessions) == 0 || now.Sub(p.probed) < interval || now.Sub(p.heard) > interval {
		return
	}
	if p.missed++; p.missed > tolerated+1 {
		p.mtu, p.missed, p.searches = minMTU, 0, 0
	}
	if p.searches < 2 || now.Sub(p.searched) >= searchInterval { // the first may have met loss
		p.search(now)
		return
	}
	p.probed = now
	p.compose(p.mtu-Overhead, []byte{probeType}, nil, 0)
}

func (p *path) confirm(ack []byte) {
	if len(ack) < 3 {
		return
	}
	if size := int(binary.BigEndian.Uint16(ack[1:])); size >= p.mtu && size <= mtus[0] {
		p.mtu, p.missed = size, 0
	}
}
