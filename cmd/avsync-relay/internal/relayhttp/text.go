package relayhttp

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/transport/relay"
)

// WriteStatus shows a status to a person.
func WriteStatus(w io.Writer, s relay.Status) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	line := func(format string, args ...any) { fmt.Fprintln(out, usertext.Printable(fmt.Sprintf(format, args...))) }
	line("relay %s on %s, up %v; %s with manager %s; %d of %d relays in reach",
		s.Name, s.Address, time.Duration(s.Uptime)*time.Second, s.Routing, s.Manager, s.Reachable, s.Relays)
	line("hosts attached: %d; groups: %d with members here, %d with a branch here", s.Hosts, s.Joined, s.Branches)
	line("packets: %d; copies forwarded: %d; recalled: %d", s.Packets, s.Forwarded, s.Recalled)
	if in, out := s.HostRepair.In, s.HostRepair.Out; in.Lost+out.Lost > 0 {
		line("packets from / to hosts: %d / %d lost, %d / %d repaired, %d / %d too late", in.Lost, out.Lost, in.Repaired, out.Repaired, in.Late, out.Late)
	}
	if s.Region != "" {
		line("in region %s; roaming groups: %d visiting, %d served from here", s.Region, s.Visiting, s.Serving)
	}
	if s.Flows > 0 {
		line("flows of dense mode: %d", s.Flows)
	}
	if s.Labels > 0 {
		line("groups of other DCM areas: %d", s.Labels)
	}
	if l := s.LAN; l != nil {
		line("LAN %s: %s, %s", l.Interface, map[bool]string{true: "forwarding", false: "standing by"}[l.Forwarding],
			map[bool]string{true: "learning members", false: "lan_groups only"}[l.Learning])
	}
	var drops []string
	for _, reason := range slices.Sorted(maps.Keys(s.Dropped)) {
		if n := s.Dropped[reason]; n > 0 {
			drops = append(drops, fmt.Sprintf("%d %s", n, reason))
		}
	}
	if drops != nil {
		line("dropped: %s", strings.Join(drops, ", "))
	}
	if len(s.Links) > 0 {
		fmt.Fprintln(out, "\nlink\tround trip\tjitter in / out\tloss in / out\tlost\trepaired\ttoo late\tMTU\tfailures")
	}
	for _, l := range s.Links {
		if l.Up {
			fmt.Fprintf(out, "%s\t%s\t%d\t%d\n", usertext.Printable(l.Neighbour), quality(l), l.MTU, l.Failures)
		} else {
			fmt.Fprintf(out, "%s\tdown\t\t\t%s\t\t%d\n", usertext.Printable(l.Neighbour), repairs(l.Repair), l.Failures)
		}
	}
	return out.Flush()
}

func quality(l relay.LinkStatus) string {
	return fmt.Sprintf("%.2f ms\t%.2f / %.2f ms\t%.1f / %.1f%%\t%s", l.RoundTrip, l.JitterIn, l.JitterOut, l.LossIn, l.LossOut, repairs(l.Repair))
}

func repairs(r relay.RepairStatus) string {
	return fmt.Sprintf("%d / %d\t%d / %d\t%d / %d", r.In.Lost, r.Out.Lost, r.In.Repaired, r.Out.Repaired, r.In.Late, r.Out.Late)
}

// WriteTrace shows a trace to a person, as a tree with each relay's link to its parent.
func WriteTrace(w io.Writer, t relay.Trace) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if len(t.Hops) == 0 {
		fmt.Fprintf(out, "%v has no members on any relay in reach and in its scope here, or is not among the groups that are relayed\n", t.Group)
	} else {
		fmt.Fprintf(out, "%v\t\tround trip\tjitter down / up\tloss down / up\tlost\trepaired\ttoo late\t\n", t.Group)
	}
	shown, measured := map[string]bool{}, 0
	for _, h := range t.Hops {
		if h.Uplink != nil {
			measured++
		}
	}
	var show func(h relay.Hop, lead, indent string)
	show = func(h relay.Hop, lead, indent string) {
		shown[h.Name] = true
		link, note := "\t\t\t\t\t", ""
		if h.Uplink != nil {
			link = quality(*h.Uplink)
		}
		if h.Name == t.Worst && measured > 1 {
			note = "<- most jitter"
		}
		fmt.Fprintf(out, "%s%s\t%s\t%s\t%s\n", lead, usertext.Printable(h.Name), usertext.Printable(role(h)), link, note)
		children := slices.DeleteFunc(slices.Clone(t.Hops), func(c relay.Hop) bool { return c.Parent != h.Name || shown[c.Name] })
		for i, c := range children {
			if i < len(children)-1 {
				show(c, indent+"├─ ", indent+"│  ")
			} else {
				show(c, indent+"└─ ", indent+"   ")
			}
		}
	}
	// Roots come first. What is left is off the tree, or has a parent that did not answer.
	for _, roots := range []bool{true, false} {
		for _, h := range t.Hops {
			if !shown[h.Name] && (!roots || h.OnTree && h.Parent == "") {
				show(h, "", "")
			}
		}
	}
	if t.Silent != nil {
		fmt.Fprintln(out, "no answer from", usertext.Printable(strings.Join(t.Silent, ", ")))
	}
	return out.Flush()
}

func role(h relay.Hop) string {
	switch {
	case h.Member && h.OnTree:
		return "members"
	case h.Member:
		return "joining"
	case h.SendsTo != "":
		return "sends to " + h.SendsTo
	}
	return "transit"
}
