package main

import (
	"time"

	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/sender"
)

// studioFlags are those that AES67 receivers and managed networks need.
type studioFlags struct {
	DSCP      int           `name:"dscp" placeholder:"N" help:"Mark packets with this class of service, from 0 to 63, such as 34 for AF41 or 46 for EF."`
	Ptime     time.Duration `placeholder:"1ms" help:"How much PCM or G.711 a packet holds, from 125us. The default is up to 20ms."`
	PTPClock  string        `name:"ptp-clock" placeholder:"ID:DOMAIN" help:"The system clock follows this PTP grandmaster, or one that is traceable: stamp packets by it (RFC 7273)."`
	TAIOffset time.Duration `name:"tai-offset" default:"37s" placeholder:"37s" help:"How far PTP's time is ahead of the system clock."`
}

func (f studioFlags) apply(cfg *sender.Config) (err error) {
	switch cfg.DSCP, cfg.PacketTime = f.DSCP, f.Ptime; {
	case f.DSCP < 0 || f.DSCP > 63:
		return cli.Usagef("--dscp must be from 0 to 63")
	case f.Ptime != 0 && f.Ptime < sender.MinPacketTime:
		return cli.Usagef("--ptime must be at least 125us")
	case f.PTPClock != "":
		if cfg.PTP, err = sender.NewPTP(f.PTPClock, f.TAIOffset); err != nil {
			return cli.Usagef("--ptp-clock %q: %w", f.PTPClock, err)
		}
	}
	return nil
}
