package main

// The help of each subcommand opens with these examples.

func (*keygenCommand) Help() string {
	return `Examples:

  avsync-relay keygen relay.key`
}

func (*runCommand) Help() string {
	return `Examples:

  avsync-relay run net.toml --name a
  avsync-relay run net.toml --name a --lan eth0 --log-json`
}

func (*checkCommand) Help() string {
	return `Examples:

  avsync-relay check net.toml`
}

func (*planCommand) Help() string {
	return `Examples:

  avsync-relay plan net.toml
  avsync-relay plan Geant2012.graphml --by path-count --json`
}

func (*statusCommand) Help() string {
	return `Examples:

  avsync-relay status --http 127.0.0.1:7480 --json`
}

func (*traceCommand) Help() string {
	return `Examples:

  avsync-relay trace 239.1.2.3`
}
