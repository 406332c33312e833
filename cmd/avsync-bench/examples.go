package main

// The help of each subcommand opens with these examples.

func (*replayCommand) Help() string {
	return `Examples:

  avsync-bench replay call.csv --events events.csv
  avsync-bench replay call.csv --audio --policy pbc-1998`
}

func (*playoutCommand) Help() string {
	return `Examples:

  avsync-bench playout --html playout.html
  avsync-bench playout ping.txt call.csv --compare neteq.csv`
}

func (*syncCommand) Help() string {
	return `Examples:

  avsync-bench sync --html sync.html`
}

func (*videoCommand) Help() string {
	return `Examples:

  avsync-bench video --max-delay 150ms`
}

func (*treeCommand) Help() string {
	return `Examples:

  avsync-bench tree waxman-50 --members 3,17,25 --routing dcm --json`
}

func (*routingCommand) Help() string {
	return `Examples:

  avsync-bench routing --html routing.html
  avsync-bench routing Geant2012.graphml --study placement`
}

func (*mobilityCommand) Help() string {
	return `Examples:

  avsync-bench mobility --html mobility.html`
}

func (*speedCommand) Help() string {
	return `Examples:

  avsync-bench speed --json`
}
