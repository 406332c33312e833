// Command avsync-relay carries multicast between sites, over a tree of encrypted UDP tunnels.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/transport/relay"
)

const description = `Carry multicast between sites, over a tree of encrypted UDP tunnels.

  avsync-relay keygen relay.key
  avsync-relay run net.toml --name a --lan eth0
  avsync-relay status
  avsync-relay trace 239.1.2.3`

// defaultHTTP is where run serves, and status and trace ask.
const defaultHTTP = "127.0.0.1:7480"

type commands struct {
	cli.Subcommands `kong:"-"`

	Keygen keygenCommand `cmd:"" help:"Make a key file."`
	Relay  runCommand    `cmd:"" name:"run" help:"Run a relay. SIGHUP makes it read its configuration again."`
	Check  checkCommand  `cmd:"" help:"Check a configuration and its keys."`
	Plan   planCommand   `cmd:"" help:"Recommend managers and cores for a network."`
	Status statusCommand `cmd:"" help:"Show a running relay's links and counts."`
	Trace  traceCommand  `cmd:"" help:"Show a group's tree, and the jitter that each hop adds."`
}

func program() cli.Program {
	return cli.Program{Name: "avsync-relay", Description: description, Command: &commands{}}
}

func main() { program().Main() }

type keygenCommand struct {
	File string `arg:"" help:"The file to make; - is standard output."`
}

func (c *keygenCommand) Run(_ context.Context, stdout, _ io.Writer) error {
	if c.File == "-" {
		_, err := stdout.Write(relay.NewKey().Text())
		return err
	}
	f, err := os.OpenFile(c.File, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists; remove it first if its key is no longer needed", c.File)
	}
	if err != nil {
		return err
	}
	_, err = f.Write(relay.NewKey().Text())
	if err = errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(c.File)
	}
	return err
}
