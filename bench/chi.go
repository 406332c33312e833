package bench

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"time"

	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/bench/topology"
	"github.com/avsync/avsync/internal/mesh/router"
	"github.com/avsync/avsync/internal/sim/network"
)

// ChiFigures sets the model of Chi, Tseng and Huang beside the simulator: 25 hosts that all send to
// one group, and move between neighbours, in ten regions of 25 relays.
type ChiFigures struct {
	// Sojourn is the mean time between a host's moves.
	Sojourn float64 `json:"sojourn_s"`
	// Latency is a ratio to that of routing through home.
	Latency      float64 `json:"latency"`
	ModelLatency float64 `json:"model_latency"`
	// Overhead is the messages that moves cause, against one from every relay to every other each minute, as DVMRP sends.
	Overhead      float64 `json:"overhead_pct"`
	ModelOverhead float64 `json:"model_overhead_pct"`
}

// chiModel has the parameters of section 6. Times are in seconds.
type chiModel struct {
	relays, inRegion float64 // R and r
	hosts            float64 // N_m, for each relay
	leave, tunnel    float64 // L and U
}

// cycle is E[Y]: the mean time from when a relay joins a group until it next does.
func (m chiModel) cycle(sojourn float64) float64 {
	return math.Exp(m.hosts*(1+m.leave/sojourn)) * sojourn / m.hosts
}

// overhead is equation 1, in percent. In each cycle four changes reach the region, or if it has no other member the whole network.
func (m chiModel) overhead(sojourn float64) float64 {
	idleRegion := math.Exp(-m.hosts * m.inRegion)
	return 100 * 4 * ((m.relays-m.inRegion)*idleRegion + m.inRegion) / (m.relays * m.cycle(sojourn) / 60)
}

// latency is equation 3 over equation 2: one leg, and part of the time a tunnel of a third of a leg, against nearly three legs.
func (m chiModel) latency(sojourn float64) float64 {
	active := m.leave + m.cycle(sojourn) - sojourn/m.hosts
	return (1 + m.tunnel/active/3) / (3 - 2/m.relays)
}

func (e Mobility) chi(r *MobilityResult) (tasks []task) {
	const title = "Chi's model, and the simulator"
	ours, paper := chiModel{250, 25, 0.1, 3, router.RecallFor.Seconds()}, chiModel{3000, 25, 0.1, 10, 10}
	for _, sojourn := range []time.Duration{10 * time.Second, 30 * time.Second, 100 * time.Second, 300 * time.Second} {
		tasks = append(tasks, task{"Chi's model", func() error {
			g, s := topology.Hierarchy(int(ours.inRegion), e.Seed, int(ours.relays/ours.inRegion)), sojourn.Seconds()
			delay, perMinute := wander(g, router.Residual, int(ours.hosts*ours.relays), sojourn, e.Seed)
			throughHome, _ := wander(g, router.ThroughHome, int(ours.hosts*ours.relays), sojourn, e.Seed)
			f := ChiFigures{s, round(delay / throughHome), round(ours.latency(s)), round(100 * perMinute / ours.relays / ours.relays), round(ours.overhead(s))}
			r.Model = append(r.Model, f)
			row(&r.sections, title, 0, []string{"sojourn, s", "latency", "model's", "overhead", "model's"}).
				Add("%.0f\t%.2f\t%.2f\t%.2f%%\t%.2f%%", s, f.Latency, f.ModelLatency, f.Overhead, f.ModelOverhead)
			r.sections[len(r.sections)-1].Charts = []report.Chart{
				r.chiChart("Latency", "ratio to routing through home", func(f ChiFigures) float64 { return f.Latency }, ours.latency, paper.latency),
				r.chiChart("Overhead", "% of DVMRP's upkeep", func(f ChiFigures) float64 { return f.Overhead }, ours.overhead, paper.overhead),
			}
			return nil
		}})
	}
	return tasks
}

func (r *MobilityResult) chiChart(title, unit string, measured func(ChiFigures) float64, ours, paper func(float64) float64) report.Chart {
	series := []report.Series{
		{Name: "simulator", Style: report.Joined, Colour: 1}, {Name: "model, with its parameters", Style: report.Line, Colour: 2}, {Name: "model, with the paper's", Style: report.Dashes},
	}
	for _, f := range r.Model {
		series[0].Points = append(series[0].Points, report.Point{X: f.Sojourn, Y: measured(f)})
	}
	for s := 10.0; s < 310; s *= 1.12 {
		series[1].Points, series[2].Points = append(series[1].Points, report.Point{X: s, Y: ours(s)}), append(series[2].Points, report.Point{X: s, Y: paper(s)})
	}
	return report.Chart{Title: title, X: report.Axis{Label: "sojourn, s", Log: true}, Y: report.Axis{Label: unit, FromZero: true}, Series: series}
}

// wander returns the mean delay among hosts that start away from home and move about, and the messages that they cause in a minute.
func wander(g *topology.Graph, handover router.Handover, hosts int, sojourn time.Duration, seed uint64) (delayMillis, perMinute float64) {
	net := startNetwork(g, network.Config{Network: router.Network{Handover: handover}, Longest: 100 * ms, Seed: seed})
	random, start, measuring := rand.New(rand.NewPCG(seed, 12)), net.Now(), false
	var delay average
	for range hosts {
		host, at := net.NewHost(random.IntN(len(g.Nodes))), random.IntN(len(g.Nodes))
		host.SetGroups(theGroup)
		host.Received = func(p *router.Packet) {
			if measuring {
				delay.add(millis(net.Now().Sub(start) - time.Duration(binary.BigEndian.Uint64(p.Payload))))
			}
		}
		var step func()
		step = func() {
			host.SetRelays(at)
			at = g.Nodes[at].Links[random.IntN(len(g.Nodes[at].Links))].To
			net.After(time.Duration(random.ExpFloat64()*float64(sojourn)), step)
		}
		net.Run(time.Second)
		step()
		every(net, 4*time.Second, func() bool {
			host.Send(theGroup, binary.BigEndian.AppendUint64(nil, uint64(net.Now().Sub(start))))
			return true
		})
	}
	net.Run(15 * time.Second)
	measuring = true
	before, length := net.MessagesButRefreshes(), max(3*sojourn, 3*time.Minute)
	net.Run(length)
	return delay.mean(), float64(net.MessagesButRefreshes()-before) / length.Minutes()
}
