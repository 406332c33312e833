// Command avsync-send sends a file, a device or a test clip as RTP in real time.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"time"

	"github.com/avsync/avsync/cmd/avsync-send/internal/ingest"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/media/source"
	"github.com/avsync/avsync/internal/sender"
	"github.com/avsync/avsync/internal/session/fec"
	"github.com/avsync/avsync/internal/session/rtsp"
	"github.com/avsync/avsync/internal/session/sap"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/session/srtp"
	"github.com/avsync/avsync/internal/timing/alarm"
	"github.com/avsync/avsync/transport"
)

const description = `Send sound and pictures as RTP, in real time, to a multicast group or a host.

  avsync-send talk.mp4 --to 239.1.2.3:5004 --sdp talk.sdp
  avsync-send --to 239.1.2.3:5004 --iface eth0 --loop --announce
  avsync-send talk.mp4 --to 239.1.2.3:5004 --relay 192.0.2.1:7401 --key-file member.key`

func main() { program().Main() }

func program() cli.Program {
	return cli.Program{Name: "avsync-send", Description: description, Command: new(command)}
}

type command struct {
	Input string `arg:"" optional:"" help:"A WAV, MP4, Matroska or WebM file, an rtsp:// or rtsps:// URL, or anything that ffmpeg reads. The default is a built-in clip with a flash and a note each second."`

	To    string `required:"" placeholder:"HOST:PORT" help:"Where to send: audio to PORT, video to PORT+2, and RTCP one above each."`
	Iface string `placeholder:"NAME" help:"The interface for multicast. The default is the one that the group is routed to."`
	TTL   int    `default:"1" placeholder:"N" help:"How far multicast goes: 0 is this host, 1 (the default) the local network, and each one more passes a router."`

	Studio studioFlags `embed:""`

	Relay cli.RelayFlags `embed:""`

	SDP       string `placeholder:"OUT" help:"Write the SDP file that receivers open; - is standard output."`
	Overwrite bool   `help:"Replace the SDP file if it exists."`

	Announce    bool   `help:"Announce the session with SAP, for avsync-recv --list and VLC."`
	Name        string `help:"The session's name. The default is the input's." placeholder:"TEXT"`
	SRTPKeyFile string `name:"srtp-key-file" help:"Encrypt with this key, such as from openssl rand -base64 30. The SDP file then holds it too." placeholder:"F"`

	Repair bool   `help:"Send lost packets again when receivers ask; --repair=false does not." default:"true"`
	FEC    string `name:"fec" help:"Also send SMPTE 2022-1 FEC, in a matrix of this many columns and rows: video's to PORT+4 and +6, audio's to +8 and +10." placeholder:"5x5"`

	Loop     bool          `help:"Start again at the end, with timestamps that carry on."`
	Duration time.Duration `placeholder:"10s" help:"Stop after this long."`

	WHIP  string `name:"whip" placeholder:"ADDR" help:"In place of INPUT, take a WHIP publisher such as OBS at http://ADDR/whip. The page at http://ADDR publishes a camera."`
	Token string `env:"AVSYNC_TOKEN" help:"Bearer token that it must give. Off the loopback, one is made if none is given."`

	Reach rtc.ReachFlags `embed:""`

	Copy bool `help:"Send AAC, H.265 and rotated video as they are stored, though ffmpeg could convert them."`

	RTSP cli.RTSPFlags `embed:""`

	InputFormat string   `placeholder:"NAME" help:"Read INPUT with this ffmpeg format or device, such as v4l2, alsa or avfoundation."`
	InputOption []string `placeholder:"NAME=VALUE" sep:"none" help:"An ffmpeg input option, such as video_size=1280x720. May be repeated."`
}

func (c *command) Run(ctx context.Context, stdout, stderr io.Writer) error {
	stderr = cli.Synchronised(stderr)
	cfg, err := c.config(ctx)
	if err != nil {
		return err
	}
	cfg.RTSP = rtsp.Config{Transport: c.RTSP.Transport, Fingerprint: c.RTSP.Fingerprint, Password: c.RTSP.Password}
	cfg.RTSP.Warn = func(text string) { fmt.Fprintln(stderr, usertext.Printable(text)) }
	if cfg.PacketTime != 0 { // studio receivers buffer only a few packets
		alarm.ShortenSlices()
	}
	var keys []srtp.Key
	if c.SRTPKeyFile != "" {
		key, err := srtp.ReadKey(c.SRTPKeyFile)
		if err != nil {
			return err
		}
		keys = append(keys, key)
	}
	network, closeNetwork, err := c.Relay.Network(ctx, c.Duration, func(text string) { fmt.Fprintln(stderr, text) })
	if err != nil {
		return err
	}
	defer closeNetwork()
	cfg.Network, cfg.Progress = network, func(results []sender.Result) { printReceivers(stderr, results) }
	if len(keys) > 0 {
		cfg.Network = srtp.Network{Plain: network, Key: keys[0]}
	}
	stopAnnouncing := func() {}
	defer func() { stopAnnouncing() }()
	cfg.Ready = func(plan sender.Plan) error {
		plan.Session.Title = cmp.Or(c.Name, plan.Session.Title)
		for i := range plan.Session.Streams {
			plan.Session.Streams[i].Encrypted, plan.Session.Streams[i].Keys = len(keys) > 0, keys
		}
		if err := c.writeSDP(stdout, sdpfile.Marshal(plan.Session)); err != nil {
			return err
		}
		if c.Announce {
			stop, err := sap.Announce(network, transport.Config{Interface: cfg.Interface, TTL: cfg.TTL}, plan.Session)
			if err != nil {
				return fmt.Errorf("--announce: %w", err)
			}
			stopAnnouncing = stop
		}
		printPlan(stderr, plan)
		return nil
	}
	results, err := c.send(ctx, cfg, stderr)
	printResults(stderr, results)
	return err
}

func (c *command) send(ctx context.Context, cfg sender.Config, stderr io.Writer) ([]sender.Result, error) {
	if c.WHIP == "" {
		return sender.Run(ctx, cfg)
	}
	if info, err := os.Stat(c.SDP); err == nil && info.Mode().IsRegular() && !c.Overwrite { // better now than when a publisher has come
		return nil, cli.ErrExists(c.SDP)
	}
	reach, err := c.Reach.Parse()
	if err != nil {
		return nil, err
	}
	site, err := httpd.NewSite(c.WHIP, c.Token, reach.Origin)
	if err != nil {
		return nil, fmt.Errorf("--whip: %w", err)
	}
	if c.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.Duration)
		defer cancel()
	}
	fmt.Fprintf(stderr, "waiting for a publisher at /whip of %s\n", site.URL())
	return ingest.Run(ctx, site, reach, cfg, func(text string) { fmt.Fprintln(stderr, text) })
}

func (c *command) config(ctx context.Context) (cfg sender.Config, err error) {
	cfg = sender.Config{
		Input:    c.Input,
		Source:   source.Options{Loop: c.Loop, Copy: c.Copy, InputFormat: c.InputFormat, InputOptions: c.InputOption},
		TTL:      c.TTL,
		Duration: c.Duration,

		NoRetransmission: !c.Repair,
	}
	if err := c.Studio.apply(&cfg); err != nil {
		return cfg, err
	}
	if c.FEC != "" {
		if cfg.FEC, err = fec.ParseMatrix(c.FEC); err != nil {
			return cfg, cli.Usagef("--fec %q: %w", c.FEC, err)
		}
	}
	switch cfg.To, err = sender.Destination(ctx, c.To); {
	case err != nil:
		return cfg, cli.Usagef("--to: %w", err)
	case c.FEC != "" && cfg.To.Port() > math.MaxUint16-sender.FECPorts:
		return cfg, cli.Usagef("--to: port %d leaves no room for the %d above it that --fec needs", cfg.To.Port(), sender.FECPorts)
	case len(c.Relay.Relay) > 0 && !cfg.To.Addr().IsMulticast():
		return cfg, cli.Usagef("--relay needs a multicast group for --to, such as 239.1.2.3:%d", cfg.To.Port())
	case c.Announce && !cfg.To.Addr().IsMulticast():
		return cfg, cli.Usagef("--announce needs a multicast group for --to")
	case c.WHIP != "" && (c.Input != "" || c.Loop):
		return cfg, cli.Usagef("--whip takes the place of INPUT and --loop")
	case c.WHIP == "" && (c.Reach.PublicURL != "" || len(c.Reach.PublicAddress) > 0):
		return cfg, cli.Usagef("--public-url and --public-address need --whip")
	case strings.Contains(c.WHIP, "/"):
		return cfg, cli.Usagef("--whip takes an address to listen on, such as 127.0.0.1:8081")
	case rtsp.Is(c.Input) && c.InputFormat == "" && (c.Loop || len(c.InputOption) > 0):
		return cfg, cli.Usagef("--loop and --input-option are not for an RTSP source")
	case c.TTL < 0 || c.TTL > 255:
		return cfg, cli.Usagef("--ttl must be from 0 to 255")
	case c.Duration < 0:
		return cfg, cli.Usagef("--duration must not be negative")
	case c.Input == "" && (c.InputFormat != "" || len(c.InputOption) > 0):
		return cfg, cli.Usagef("--input-format and --input-option need an INPUT, such as /dev/video0")
	case cli.SameFile(c.Input, c.SDP):
		return cfg, cli.Usagef("--sdp names the input; choose another file")
	}
	cfg.Interface, err = cli.Interface(c.Iface)
	return cfg, err
}

func (c *command) writeSDP(stdout io.Writer, sdp []byte) error {
	switch c.SDP {
	case "":
		return nil
	case "-":
		_, err := stdout.Write(sdp)
		return err
	}
	f, err := cli.CreateFile(c.SDP, c.Overwrite)
	if err != nil {
		return err
	}
	if info, statErr := f.Stat(); statErr == nil && info.Mode().IsRegular() && c.SRTPKeyFile != "" {
		err = f.Chmod(0o600) // it holds the key
	}
	if err == nil {
		_, err = f.Write(sdp)
	}
	return errors.Join(err, f.Close())
}
