package relayhttp

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/avsync/avsync/transport/relay"
)

func desc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("avsync_relay_"+name, help, labels, nil)
}

var (
	reachable = desc("reachable_relays", "Relays that there is a path to, this one included.")
	manager   = desc("is_manager", "Whether this relay is the core manager.")
	hosts     = desc("hosts", "Attached hosts.")
	groups    = desc("groups", "Groups that have local members, that have a branch here, that are sent to from off the tree, and that are listed.", "state")
	packets   = desc("packets_total", "Packets that have come here.")
	forwarded = desc("forwarded_total", "Copies sent to other relays.")
	control   = desc("control_messages_total", "Routing messages sent.")
	dropped   = desc("dropped_total", "Datagrams and requests dropped.", "reason")
	lanActive = desc("lan_forwarding", "Whether this relay is the one that forwards to its LAN.")

	linkUp       = desc("link_up", "Whether a link is up.", "neighbour")
	linkFailures = desc("link_failures_total", "Times that a link has gone down.", "neighbour")
	linkMTU      = desc("link_mtu_bytes", "The largest UDP payload that gets through.", "neighbour")
	linkRTT      = desc("link_rtt_seconds", "A link's smoothed round trip.", "neighbour")
	linkJitter   = desc("link_jitter_seconds", "A link's interarrival jitter.", "neighbour", "direction")
	linkLoss     = desc("link_loss_ratio", "The share of a link's last 128 hellos that were lost.", "neighbour", "direction")
)

func collect(s relay.Status, out chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, v float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, v, labels...)
	}
	counter := func(d *prometheus.Desc, v uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(v), labels...)
	}
	bit := map[bool]float64{true: 1}
	gauge(reachable, float64(s.Reachable))
	gauge(manager, bit[s.Manager == s.Name])
	gauge(hosts, float64(s.Hosts))
	for state, n := range map[string]int{"joined": s.Joined, "branch": s.Branches, "sending": s.Sending, "listed": s.Listed} {
		gauge(groups, float64(n), state)
	}
	counter(packets, s.Packets)
	counter(forwarded, s.Forwarded)
	counter(control, s.ControlMessages)
	for reason, n := range s.Dropped {
		counter(dropped, n, reason)
	}
	if s.LAN != nil {
		gauge(lanActive, bit[s.LAN.Forwarding])
	}
	for _, l := range s.Links {
		gauge(linkUp, bit[l.Up], l.Neighbour)
		counter(linkFailures, l.Failures, l.Neighbour)
		gauge(linkMTU, float64(l.MTU), l.Neighbour)
		gauge(linkRTT, l.RoundTrip/1000, l.Neighbour)
		gauge(linkJitter, l.JitterIn/1000, l.Neighbour, "in")
		gauge(linkJitter, l.JitterOut/1000, l.Neighbour, "out")
		gauge(linkLoss, l.LossIn/100, l.Neighbour, "in")
		gauge(linkLoss, l.LossOut/100, l.Neighbour, "out")
	}
}
