// Command avsync-recv plays RTP audio and video in sync, and measures and records them.
package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"time"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/audio/opus"
	"github.com/avsync/avsync/audio/speaker"
	"github.com/avsync/avsync/cmd/avsync-recv/internal/console"
	"github.com/avsync/avsync/cmd/avsync-recv/internal/demo"
	"github.com/avsync/avsync/cmd/avsync-recv/internal/web"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/intermedia"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/rtsp"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/sim/netsim"
	"github.com/avsync/avsync/playout"
	"github.com/avsync/avsync/transport"
)

const description = `Play RTP audio and video in sync, and measure and record them.

  avsync-recv --demo --web
  avsync-recv stream.sdp --record out.mkv --report out.json
  avsync-recv 239.1.2.3:5004 --iface eth0
  avsync-recv call.pcapng --html report.html --record call.mkv
  avsync-recv --list`

type command struct {
	Source   string         `arg:"" optional:"" help:"An SDP file; HOST:PORT, with audio on PORT and video on PORT+2; a pcap or pcapng file; an rtsp:// or rtsps:// URL; or sap:NAME for a session that is announced."`
	Demo     bool           `help:"Send the built-in clip to ourselves through a jittery path and three relays, and play it."`
	List     bool           `help:"Print the sessions that are announced with SAP, for 35 s or --duration."`
	Check    bool           `help:"Print the streams that SOURCE describes, a line each, and open no socket."`
	Iface    string         `help:"Interface to join multicast on. By default the routing table chooses." placeholder:"NAME"`
	TTL      int            `name:"ttl" help:"Time to live of multicast receiver reports; 0 keeps them on this host." default:"1"`
	Duration time.Duration  `help:"Stop after this long." placeholder:"10s"`
	Relay    cli.RelayFlags `embed:""`

	RTSP cli.RTSPFlags `embed:"" group:"RTSP"`

	Formats formatFlags `embed:"" group:"Formats"`

	Sync     bool           `help:"Keep each sender's streams in step; --sync=false times each by itself." default:"true" group:"Playout"`
	AVOffset time.Duration  `name:"av-offset" help:"Play the sound this much later than the picture; write a negative one as --av-offset=-40ms." placeholder:"40ms" group:"Playout"`
	Policy   playout.Policy `help:"Rule that moves the playback clock: pbc or pbc-1998." default:"pbc" group:"Playout"`

	cli.Contract `group:"Contract"`

	Together    bool   `help:"Play in step with the group's other receivers that ask for it, as rooms that can be heard at once must." group:"Rooms"`
	Room        string `help:"What the other rooms call this one. The default is the host's name." placeholder:"NAME" group:"Rooms"`
	ClocksAgree bool   `help:"Every room's clock is right, as with PTP; use them as they are. Give it to all the rooms." group:"Rooms"`

	Repair bool `help:"Ask senders that answer for lost packets; --repair=false only takes the repairs that come." default:"true" group:"Repair"`
	FEC    bool `name:"fec" help:"Look for SMPTE 2022-1 FEC two and four ports above every stream, though nothing announces it." group:"Repair"`

	Mute      bool   `help:"Use no speaker; files still get sound." group:"Sound"`
	Device    string `help:"Sink of PulseAudio or PipeWire to play on. The default is PULSE_SINK, or else the system's." placeholder:"SINK" group:"Sound"`
	Sender    string `help:"Hear only this sender, and not all mixed: an SSRC in hexadecimal, a CNAME or an IP address." placeholder:"SSRC" group:"Sound"`
	Programme uint16 `help:"Play this programme of an MPEG-TS that has several, and not the first." placeholder:"NUMBER" group:"Sound"`
	Rate      int    `help:"Sample rate of the speaker, --wav and --pcm." default:"48000" group:"Sound"`
	Channels  int    `help:"Their number of channels." default:"2" group:"Sound"`

	Web    webFlags    `embed:"" group:"Browser"`
	Output outputFlags `embed:"" group:"Output"`
}

func program() cli.Program {
	return cli.Program{Name: "avsync-recv", Description: description, Command: &command{}}
}

func main() { program().Main() }

func (c *command) config() (receiver.Config, error) {
	playing, err := c.Config(c.Policy)
	cfg := receiver.Config{
		AVOffset: c.AVOffset, Playout: playing, Sender: c.Sender, Programme: int(c.Programme), NoRequests: !c.Repair, FEC: c.FEC,
		Mix: audio.Format{Rate: c.Rate, Channels: c.Channels}, NewDecoder: opus.NewDecoder,
	}
	if !c.Sync {
		cfg.Mode = intermedia.Intramedium
	}
	if c.Together {
		host, _ := os.Hostname() // with none, the room goes by its SSRC
		cfg.Together = &receiver.Together{Name: cmp.Or(c.Room, host), ClocksAgree: c.ClocksAgree}
	}
	switch {
	case err != nil:
		return cfg, err
	case !c.Together && (c.Room != "" || c.ClocksAgree):
		return cfg, cli.Usagef("--room and --clocks-agree need --together")
	case c.Together && !c.Sync:
		return cfg, cli.Usagef("--together cannot be used with --sync=false")
	case c.Source != "" && (c.Demo || c.List) || c.Source == "" && c.Demo == c.List:
		return cfg, cli.Usagef("give one of an SDP file, HOST:PORT, an RTSP URL, a capture, sap:NAME, --list or --demo (see --help)")
	case c.Check && (c.Source == "" || isAnnounced(c.Source)):
		return cfg, cli.Usagef("--check needs an SDP file, HOST:PORT or a capture")
	case cfg.Mix.Validate() != nil:
		return cfg, cli.Usagef("--rate and --channels: %w", cfg.Mix.Validate())
	case c.Demo && len(c.Relay.Relay) > 0:
		return cfg, cli.Usagef("--demo has relays of its own")
	case c.Duration < 0:
		return cfg, cli.Usagef("--duration %v is negative", c.Duration)
	case c.TTL < 0 || c.TTL > 255:
		return cfg, cli.Usagef("--ttl %d is not between 0 and 255", c.TTL)
	case c.AVOffset.Abs() > receiver.MaxOffset:
		return cfg, cli.Usagef("--av-offset %v is more than 10s", c.AVOffset)
	}
	return cfg, cmp.Or(c.Output.validate(c.Source, c.Formats.SDP, c.Formats.SRTPKeyFile, c.Relay.KeyFile), c.Web.validate())
}

func (c *command) Run(ctx context.Context, stdout, stderr io.Writer) error {
	cfg, err := c.config()
	if err != nil {
		return err
	}
	screen := console.New(stderr)
	cfg.Warn = screen.Say
	if c.Demo {
		return c.demonstrate(ctx, cfg, screen, stdout)
	}

	if rtsp.Is(c.Source) {
		return c.watch(ctx, cfg, screen, stdout)
	}
	if file, closeFile := receiver.OpenCapture(c.Source); file != nil {
		defer closeFile()
		if c.Together {
			return cli.Usagef("--together is for a live source, and %s is a capture", c.Source)
		}
		return c.replay(ctx, file, cfg, screen, stdout)
	}
	return c.listen(ctx, cfg, screen, stdout)
}

func (c *command) demonstrate(ctx context.Context, cfg receiver.Config, screen *console.Console, stdout io.Writer) error {
	page := c.Web.Web != ""
	if !page && c.Web.WHIP == "" {
		c.Duration = cmp.Or(c.Duration, demo.Length)
	}
	// The speaker is ahead of the browser, so beside the page's picture it would seem out of step.
	c.Mute = c.Mute || page && c.Device == ""
	path := netsim.NewTestbed()
	err := demo.Run(ctx, path, func(ctx context.Context, l *receiver.Listener) error {
		if screen.Say(demo.Introduction); page {
			screen.Say(demo.Directions)
		}
		return c.play(ctx, l, cfg, web.Config{Title: "Demo", Path: path}, screen, stdout)
	})
	if err == nil && !page {
		screen.Say(demo.Invitation)
	}
	return err
}

func (c *command) listen(ctx context.Context, cfg receiver.Config, screen *console.Console, stdout io.Writer) (err error) {
	if c.Formats.SDP != "" {
		return cli.Usagef("--sdp is for a capture; to listen, give the SDP file as SOURCE")
	}
	var session sdpfile.Session
	if !c.List && !isAnnounced(c.Source) {
		if session, err = receiver.Describe(ctx, c.Source); errors.As(err, new(receiver.AddressError)) {
			return cli.Usagef("%w", err)
		} else if err != nil {
			return err
		}
		if c.Check {
			return cmp.Or(c.Formats.apply(session.Streams, screen.Say), printStreams(stdout, session.Streams))
		}
		if session.Streams, err = receiver.Addressed(c.Source, session.Streams); err != nil {
			return err
		}
	}
	sockets := transport.Config{TTL: c.TTL}
	if sockets.Interface, err = cli.Interface(c.Iface); err != nil {
		return err
	}
	network, closeNetwork, err := c.Relay.Network(ctx, c.Duration, screen.Say)
	if err != nil {
		return err
	}
	defer closeNetwork()
	if c.List {
		return list(ctx, network, sockets, c.Duration, stdout)
	}
	if isAnnounced(c.Source) {
		if session, err = awaitAnnouncement(ctx, network, sockets, c.Source, c.Duration, screen.Say); err != nil {
			return err
		}
	}
	if err := cmp.Or(c.Formats.apply(session.Streams, screen.Say), c.needKeys(session.Streams)); err != nil {
		return err
	}
	l, err := receiver.Listen(network, session.Streams, sockets)
	if err != nil {
		return err
	}
	defer l.Close()
	return c.play(ctx, l, cfg, web.Config{Title: session.Title}, screen, stdout)
}

func (c *command) play(ctx context.Context, l *receiver.Listener, cfg receiver.Config, page web.Config, screen *console.Console, stdout io.Writer) error {
	browsers, err := c.Web.start(ctx, l, page, screen.Say)
	if err != nil {
		return err
	}
	defer browsers.close()
	if browsers.hub != nil {
		cfg.Tap = browsers.hub
	}
	var silence error
	if !c.Mute {
		var device *speaker.Speaker
		if device, silence = (speaker.Config{Device: c.Device, Warn: screen.Say}).Open(cfg.Mix); silence == nil {
			l.Speaker = device
			defer func() { _ = device.Close() }()
		} else if c.Device != "" {
			return silence
		}
	}
	out, err := c.Output.create(cfg.Mix, stdout, screen.Say)
	if err != nil {
		return err
	}
	if silence != nil {
		screen.Say(silence.Error() + ", or use --pcm or --wav; --mute leaves this line out")
	}
	playing := ctx
	if c.Duration > 0 {
		var cancel context.CancelFunc
		playing, cancel = context.WithTimeout(ctx, c.Duration)
		defer cancel()
	}
	out.attach(&cfg, l.Speaker != nil)
	l.Capture, l.Piped = out.capture, out.pcm != nil
	if browsers.hub == nil && l.Speaker == nil && !c.Demo && os.Getenv("GOMAXPROCS") == "" {
		// The work is one goroutine's. A second thread would only be woken, each time, to find none.
		// A speaker has goroutines of its own, which must not wait for a turn.
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	}
	started := time.Now()
	screen.Say("listening on " + l.String())
	report, err := l.Run(playing, cfg, func(r *receiver.Receiver) {
		plain := browsers.server == nil && out.htmlFile == nil
		if plain && !screen.Due(time.Since(started)) {
			return
		}
		report := r.Report()
		if screen.Status(report); plain {
			return
		}
		scopes := r.Scopes()
		if out.history.Add(report, scopes); browsers.server != nil {
			browsers.server.Observe(report, scopes, r.Settings())
		}
	})
	if ctx.Err() != nil && errors.Is(err, net.ErrClosed) {
		err = nil // the demo's network closes when ctx ends, and a reader can be the first to notice
	}
	screen.Summary(report)
	return cmp.Or(err, out.finish(cmp.Or(page.Title, l.String()), report, screen.Say))
}
