// Command avsync-bench compares playout policies, and multicast routing, on real and simulated networks.
package main

import "github.com/avsync/avsync/cmd/internal/cli"

const description = `Compare playout policies, and multicast routing, on real and simulated networks.

  avsync-bench playout --html playout.html
  avsync-bench playout ping.txt irtt.json call.csv --compare neteq.csv
  avsync-bench replay call.csv --policy pbc-1998 --events events.csv
  avsync-bench routing Geant2012.graphml --html routing.html
  avsync-bench mobility --html mobility.html`

type commands struct {
	cli.Subcommands `kong:"-"`

	Replay   replayCommand   `cmd:"" help:"Play one trace through one policy."`
	Playout  playoutCommand  `cmd:"" help:"Compare policies on traces."`
	Sync     syncCommand     `cmd:"" help:"Measure lip sync with and without the group clock."`
	Video    videoCommand    `cmd:"" help:"Measure decodable pictures and freezes under loss, beside pion's samplebuilder."`
	Tree     treeCommand     `cmd:"" help:"Build one multicast tree."`
	Routing  routingCommand  `cmd:"" help:"Compare multicast routing on topologies."`
	Mobility mobilityCommand `cmd:"" help:"Compare ways to follow a member that moves."`
	Speed    speedCommand    `cmd:"" help:"Measure time and memory, beside pion's jitter buffer."`
}

func program() cli.Program {
	return cli.Program{Name: "avsync-bench", Description: description, Command: &commands{}}
}

func main() { program().Main() }
