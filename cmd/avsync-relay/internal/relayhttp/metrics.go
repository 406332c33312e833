package relayhttp

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/transport/relay"
)

func desc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("avsync_relay_"+name, help, labels, nil)
}

var (
	reachable = desc("reachable_relays", "Relays that there is a path to, this one included.")
	manager   = desc("is_manager", "Whether this relay is the core manager.")
	hosts     = desc("hosts", "Attached hosts.")
	groups    = desc("groups", "What the relay keeps for groups, by the names in its status.", "state")
	packets   = desc("packets_total", "Packets that have come here.")
	forwarded = desc("forwarded_total", "Copies sent to other relays.")
	control   = desc("control_messages_total", "Routing messages sent.")
	dropped   = desc("dropped_total", "Datagrams and requests dropped.", "reason")
	moves     = desc("moves_total", "Hosts that have moved here, and the branches and cores that it has moved as manager.", "of")
	lanActive = desc("lan_forwarding", "Whether this relay is the one that forwards to its LAN.")

	linkUp       = desc("link_up", "Whether a link is up.", "neighbour")
	linkFailures = desc("link_failures_total", "Times that a link has gone down.", "neighbour")
	linkMTU      = desc("link_mtu_bytes", "The largest UDP payload that gets through.", "neighbour")
	linkRTT      = desc("link_rtt_seconds", "A link's smoothed round trip.", "neighbour")
	linkJitter   = desc("link_jitter_seconds", "A link's interarrival jitter.", "neighbour", "direction")
	linkLoss     = desc("link_loss_ratio", "The share of a link's last 128 hellos that were lost.", "neighbour", "direction")

	recalled   = desc("recalled_total", "Packets sent here again after an outage, or a host's move.")
	linkRepair = newRepairMetrics("link", "a link", "neighbour")
	hostRepair = newRepairMetrics("host", "the links to hosts")
)

// repairMetrics are those of a [relay.RepairStatus].
type repairMetrics struct{ lost, repaired, late, resent, overBudget *prometheus.Desc }

func newRepairMetrics(prefix, where string, labels ...string) repairMetrics {
	eachWay := append([]string{"direction"}, labels...)
	return repairMetrics{
		lost:       desc(prefix+"_lost_total", "Packets lost on "+where+", repaired or not.", eachWay...),
		repaired:   desc(prefix+"_repaired_total", "Packets repaired on "+where+".", eachWay...),
		late:       desc(prefix+"_repaired_late_total", "Packets that came over "+where+" after they had been given up.", eachWay...),
		resent:     desc(prefix+"_resent_total", "Copies sent again on "+where+".", labels...),
		overBudget: desc(prefix+"_over_budget_total", "Repairs refused on "+where+", for congestion.", labels...),
	}
}

func (m repairMetrics) collect(s relay.RepairStatus, out httpd.Samples, labels ...string) {
	for direction, c := range map[string]relay.RepairCounts{"in": s.In, "out": s.Out} {
		oneWay := append([]string{direction}, labels...)
		out.Counter(m.lost, float64(c.Lost), oneWay...)
		out.Counter(m.repaired, float64(c.Repaired), oneWay...)
		out.Counter(m.late, float64(c.Late), oneWay...)
	}
	out.Counter(m.resent, float64(s.Resent), labels...)
	out.Counter(m.overBudget, float64(s.OverBudget), labels...)
}

func collect(s relay.Status, out httpd.Samples) {
	out.Gauge(reachable, float64(s.Reachable))
	out.Flag(manager, s.Manager == s.Name)
	out.Gauge(hosts, float64(s.Hosts))
	for state, n := range map[string]int{
		"joined": s.Joined, "branch": s.Branches, "sending": s.Sending, "listed": s.Listed,
		"flow": s.Flows, "label": s.Labels, "visiting": s.Visiting, "serving": s.Serving,
	} {
		out.Gauge(groups, float64(n), state)
	}
	out.Counter(packets, float64(s.Packets))
	out.Counter(forwarded, float64(s.Forwarded))
	out.Counter(control, float64(s.ControlMessages))
	out.Counter(recalled, float64(s.Recalled))
	hostRepair.collect(s.HostRepair, out)
	for of, n := range map[string]uint64{"host": s.Arrivals, "branch": s.Straightened, "core": s.Migrations} {
		out.Counter(moves, float64(n), of)
	}
	for reason, n := range s.Dropped {
		out.Counter(dropped, float64(n), reason)
	}
	if s.LAN != nil {
		out.Flag(lanActive, s.LAN.Forwarding)
	}
	for _, l := range s.Links {
		linkRepair.collect(l.Repair, out, l.Neighbour)
		out.Flag(linkUp, l.Up, l.Neighbour)
		out.Counter(linkFailures, float64(l.Failures), l.Neighbour)
		out.Gauge(linkMTU, float64(l.MTU), l.Neighbour)
		out.Gauge(linkRTT, l.RoundTrip/1000, l.Neighbour)
		out.Gauge(linkJitter, l.JitterIn/1000, l.Neighbour, "in")
		out.Gauge(linkJitter, l.JitterOut/1000, l.Neighbour, "out")
		out.Gauge(linkLoss, l.LossIn/100, l.Neighbour, "in")
		out.Gauge(linkLoss, l.LossOut/100, l.Neighbour, "out")
	}
}
