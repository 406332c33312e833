package network

import (
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/attach"
	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/transport/linkstate"
)

// node is a relay with its links and its LAN. It is an [attach.Site].
type node struct {
	net     *Network
	index   int
	core    bool
	server  *attach.Server // nil while it is down
	links   []link
	members map[netip.Addr]bool
	wakeAt  time.Duration
}

type link struct {
	to     linkstate.ID
	delay  time.Duration
	busyTo time.Duration
}

func (nd *node) schedule() {
	n := nd.net
	if at := max(nd.server.Deadline().Sub(epoch), n.now); at < nd.wakeAt || nd.wakeAt <= n.now {
		nd.wakeAt = at
		n.events.Push(at, event{to: int32(nd.index)})
	}
}

func (nd *node) setMembers(group netip.Addr, present bool) {
	if nd.server == nil {
		return
	}
	if nd.members[group] = true; !present {
		delete(nd.members, group)
	}
	nd.server.SetLAN(nd.net.Now(), group, present)
	nd.schedule()
}

func (nd *node) Send(to linkstate.ID, datagram []byte) {
	const bareAcknowledgement = 17
	n, far, data := nd.net, int(to)-1, isData(datagram)
	var p router.Packet
	switch {
	case data && p.Parse(repair.Unwrap(datagram)) && p.Port == 0:
		n.notices++
	case data && n.Carried != nil:
		n.Carried(nd.index, far)
	case datagram[0] == router.ControlType && len(datagram) > bareAcknowledgement && n.Signalled != nil:
		n.Signalled(nd.index, far)
	}
	if len(n.cut) > 0 && n.cut[between(nd.index, far)] || n.lose(data) {
		return
	}
	l := &nd.links[slices.IndexFunc(nd.links, func(l link) bool { return l.to == to })]
	at := n.now
	if queue := n.Config.LinkQueue; n.Config.LinkRate > 0 && (data || queue > 0) {
		if queue > 0 && l.busyTo-at > queue {
			return
		}
		l.busyTo = max(l.busyTo, at) + time.Duration(len(datagram))*time.Second/time.Duration(n.Config.LinkRate)
		at = l.busyTo
	}
	if at += l.delay; n.Jitter != nil {
		at += n.Jitter(nd.index, far)
	}
	var memory []byte
	if last := len(n.spare) - 1; last >= 0 {
		memory, n.spare = n.spare[last][:0], n.spare[:last]
	}
	n.events.Push(at, event{from: int32(nd.index), to: int32(far), datagram: append(memory, datagram...)})
}

func isData(message []byte) bool { return repair.IsPacket(repair.Unwrap(message)[0]) }

func (n *Network) lose(data bool) bool {
	share := n.ControlLoss
	if data {
		share = n.MediaLoss
	}
	return share > 0 && n.random.Float64() < share
}

func (nd *node) SendToLAN(p *router.Packet) {
	if nd.net.Delivered != nil {
		nd.net.Delivered(nd.index, p)
	}
}

func (*node) LinkChanged(linkstate.ID, bool) {}

func (*node) HostChanged(attach.Peer, bool) {}

func (*node) Forget(router.Origin) {}
