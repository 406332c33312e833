package relay

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/avsync/avsync/transport/linkstate"
)

// Trace is a group's tree, as the relays describe it.
type Trace struct {
	Version int        `json:"version"`
	Group   netip.Addr `json:"group"`
	// Hops has the relays that are on the tree, wait to be, or send to it.
	Hops []Hop `json:"relays"`
	// Worst names the hop whose uplink has the most jitter.
	Worst string `json:"most_jitter,omitempty"`
	// Silent names the relays that did not answer.
	Silent []string `json:"silent,omitempty"`
}

// Hop is one relay of a [Trace].
type Hop struct {
	Name   string `json:"name"`
	OnTree bool   `json:"on_tree"`
	Member bool   `json:"member"`
	// Parent is empty for the root. SendsTo is set for a relay that sends from off the tree.
	Parent  string `json:"parent,omitempty"`
	SendsTo string `json:"sends_to,omitempty"`
	// Uplink leads to either.
	Uplink *LinkStatus `json:"uplink,omitempty"`
}

// Trace asks every relay in reach, and in its scope, about a group, and waits up to 2 s for their answers.
func (r *Relay) Trace(ctx context.Context, group netip.Addr) Trace {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	now := r.lock()
	survey := r.server.Router.Survey(now, r.network.GroupAt(linkstate.IDOf(r.name), group))
	defer r.unlock()
	for survey.Pending > 0 && ctx.Err() == nil {
		r.unlock()
		time.Sleep(5 * time.Millisecond)
		r.lock()
	}
	r.server.Router.EndSurvey(survey)

	t, worst := Trace{Version: 1, Group: group, Hops: []Hop{}}, 0.0
	for id, a := range survey.Answers {
		switch {
		case a == nil:
			t.Silent = append(t.Silent, r.nameOf(id))
		case a.OnTree || a.Member || a.Target != 0:
			hop := Hop{Name: r.nameOf(id), OnTree: a.OnTree, Member: a.Member, Parent: r.nameOf(a.Parent), SendsTo: r.nameOf(a.Target)}
			if a.Uplink.To != 0 {
				hop.Uplink = new(r.linkStatus(a.Uplink))
				if jitter := max(hop.Uplink.JitterIn, hop.Uplink.JitterOut); jitter > worst {
					t.Worst, worst = hop.Name, jitter
				}
			}
			t.Hops = append(t.Hops, hop)
		}
	}
	slices.SortFunc(t.Hops, func(a, b Hop) int { return cmp.Compare(a.Name, b.Name) })
	slices.Sort(t.Silent)
	return t
}
