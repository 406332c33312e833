package relay

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/mesh/repair"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/transport/linkstate"
	"github.com/avsync/avsync/transport/relay/internal/tunnel"
	"github.com/avsync/avsync/transport/routing"
)

// Status describes a relay. Users keep its JSON, so fields may be added but not
// changed. docs/relay.md describes them.
type Status struct {
	Version int          `json:"version"`
	Name    string       `json:"name"`
	Address string       `json:"address"`
	Uptime  float64      `json:"uptime_s"`
	Routing routing.Mode `json:"routing"`
	// Region is the relay's own, if it is in one, and Manager that of the region.
	Region  string `json:"region,omitempty"`
	Manager string `json:"manager"`
	// Reachable is how many of the network's Relays there is a path to, this one included. For those
	// of another region it is enough that there is one to the region.
	Reachable int          `json:"reachable"`
	Relays    int          `json:"relays"`
	Links     []LinkStatus `json:"links"`
	LAN       *LANStatus   `json:"lan,omitempty"`
	Hosts     int          `json:"hosts"`
	// Joined groups have local members, and are among those that it has a branch of.
	Joined   int `json:"joined_groups"`
	Branches int `json:"branches"`
	Sending  int `json:"sending_groups"`
	Listed   int `json:"listed_groups"`
	// Flows are those of dense mode, and Labels the groups of other areas that it knows as a core of DCM.
	Flows  int `json:"flows"`
	Labels int `json:"labels"`
	// Visiting groups have members here outside their scope, and Serving ones members at other relays.
	Visiting int `json:"visiting_groups"`
	Serving  int `json:"serving_groups"`
	// Arrivals counts hosts that have moved here. The other two count what it has done as a manager.
	Arrivals     uint64 `json:"arrivals"`
	Straightened uint64 `json:"straightened"`
	Migrations   uint64 `json:"migrations"`

	Packets         uint64 `json:"packets"`
	Forwarded       uint64 `json:"forwarded"`
	ControlMessages uint64 `json:"control_messages"`
	// Recalled counts packets that were sent here again after an outage, or a host's move.
	Recalled uint64 `json:"recalled"`
	// HostRepair is the sum over the links to all the hosts that it has served. In is the way from them.
	HostRepair RepairStatus `json:"host_repair"`
	// Dropped counts by reason.
	Dropped map[string]uint64 `json:"dropped"`
}

// LANStatus describes the relay's side of its LAN.
type LANStatus struct {
	Interface string `json:"interface"`
	// Forwarding is set if this is the relay that forwards, Learning if it hears IGMP and MLD, and Querier if it sends IGMP's queries.
	Forwarding bool `json:"forwarding"`
	Learning   bool `json:"learning"`
	Querier    bool `json:"querier"`
	Groups     int  `json:"groups"`
	// Unsent counts datagrams that the system refused, and BadHellos those of relays that were forged or replayed.
	Unsent    uint64 `json:"unsent"`
	BadHellos uint64 `json:"bad_hellos"`
}

// LinkStatus describes the link to a neighbour. In is the way from it.
type LinkStatus struct {
	Neighbour string  `json:"neighbour"`
	Up        bool    `json:"up"`
	RoundTrip float64 `json:"rtt_ms"`
	JitterIn  float64 `json:"jitter_in_ms"`
	JitterOut float64 `json:"jitter_out_ms"`
	LossIn    float64 `json:"loss_in_pct"`
	LossOut   float64 `json:"loss_out_pct"`
	// MTU is the largest UDP payload that gets through. A trace does not know these two.
	MTU      int          `json:"mtu,omitempty"`
	Failures uint64       `json:"failures"`
	Repair   RepairStatus `json:"repair"`
}

// RepairStatus counts the packets that a link has lost, each way. Out is as the far end reports it.
type RepairStatus struct {
	In  RepairCounts `json:"in"`
	Out RepairCounts `json:"out"`
	// Resent counts the copies that were sent again, and OverBudget the repairs that were refused. A trace does not know these two.
	Resent     uint64 `json:"resent"`
	OverBudget uint64 `json:"over_budget"`
}

// RepairCounts says how many packets were Lost, how many of those were Repaired, and how many came Late, after they had been given up.
type RepairCounts struct {
	Lost     uint64 `json:"lost"`
	Repaired uint64 `json:"repaired"`
	Late     uint64 `json:"late"`
}

func repairStatus(s repair.Stats) RepairStatus {
	return RepairStatus{RepairCounts(s.In), RepairCounts(s.Out), s.Resent, s.OverBudget}
}

func round(v float64) float64 { return math.Round(v*1000) / 1000 }

func millis(d time.Duration) float64 { return round(float64(d) / float64(time.Millisecond)) }

// nameOf names a relay, also one that is not yet in our configuration.
func (r *Relay) nameOf(id linkstate.ID) string {
	if id == 0 {
		return ""
	}
	return cmp.Or(r.names[id], fmt.Sprintf("#%08x", id))
}

func (r *Relay) linkStatus(l router.Link) LinkStatus {
	return LinkStatus{
		Neighbour: r.nameOf(l.To), Up: l.Up, RoundTrip: millis(l.RoundTrip), Failures: l.Failures, Repair: repairStatus(l.Repair),
		JitterIn: millis(l.In.Jitter), JitterOut: millis(l.Out.Jitter), LossIn: round(100 * l.In.Loss), LossOut: round(100 * l.Out.Loss),
	}
}

// Status returns the relay's state.
func (r *Relay) Status() Status {
	var port *LANStatus
	if r.lan != nil {
		port = new(LANStatus(r.lan.Status()))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	routed, local, sealed := r.server.Router.Stats(), r.server.Stats(), r.endpoint.Drops()
	hosts := r.server.HostRepairs()
	s := Status{
		Version: 1, Name: r.name, Address: r.Addr().String(), Uptime: round(time.Since(r.started).Seconds()),
		Routing: cmp.Or(r.cfg.Routing, routing.CMMR), Region: r.cfg.Relays[r.cfg.index(r.name)].Region,
		Manager: r.nameOf(routed.CMMR.Manager), Relays: len(r.cfg.Relays), Links: []LinkStatus{}, LAN: port,
		Hosts: local.Hosts, Joined: local.Groups, Branches: routed.CMMR.Branches + routed.DCM.Branches, Sending: routed.CMMR.Sources, Listed: routed.CMMR.Listed,
		Flows: routed.Dense.Flows, Labels: routed.DCM.Labels, Visiting: routed.Visiting, Serving: routed.Serving,
		Arrivals: local.Arrivals, Straightened: routed.CMMR.Straightened, Migrations: routed.CMMR.Migrations,
		Packets: routed.Packets, Forwarded: routed.Forwarded, ControlMessages: routed.Messages + routed.Adverts,
		Recalled: routed.Recalled, HostRepair: repairStatus(hosts),
		Dropped: map[string]uint64{
			"unauthentic": sealed.Unauthentic, "replayed": sealed.Replayed, "other_version": sealed.OtherVersion, "handshake_refused": sealed.Refused,
			"no_session": sealed.Unsent, "send_failed": r.conn.Unsent(),
			"duplicate": routed.Dropped.Duplicate, "no_members": routed.Dropped.NoMembers, "no_route": routed.Dropped.NoRoute,
			"off_tree": routed.Dropped.OffTree, "hop_limit": routed.Dropped.HopLimit, "not_relayed": local.NotRelayed,
			"malformed": routed.Dropped.Malformed + local.Malformed, "over_rate": routed.Dropped.OverRate + local.OverRate + hosts.OverRate, "lan_late": local.LANLate,
			"over_max_groups": routed.Refused() + local.OverGroups, "out_of_scope": routed.Dropped.OutOfScope + local.OutOfScope, "ttl_threshold": routed.Dropped.Threshold,
		},
	}
	for _, n := range r.cfg.Relays {
		if r.server.Router.Routes().Reaches(linkstate.IDOf(n.Name)) {
			s.Reachable++
		}
	}
	for _, l := range r.server.Router.Links() {
		link := r.linkStatus(l)
		s.Dropped["over_rate"] += l.Repair.OverRate
		if peer := r.endpoint.Peer(tunnel.ID(l.To)); peer != nil && l.Up {
			link.MTU = peer.MTU()
		}
		s.Links = append(s.Links, link)
	}
	slices.SortFunc(s.Links, func(a, b LinkStatus) int { return cmp.Compare(a.Neighbour, b.Neighbour) })
	return s
}

// Healthy reports whether the relay has a link up, or needs none.
func (s Status) Healthy() bool {
	return len(s.Links) == 0 || slices.ContainsFunc(s.Links, func(l LinkStatus) bool { return l.Up })
}
