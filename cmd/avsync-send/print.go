package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/sender"
	"github.com/avsync/avsync/transport"
)

func printPlan(w io.Writer, plan sender.Plan) {
	for _, note := range plan.Notes {
		fmt.Fprintln(w, "note:", usertext.Printable(note))
	}
	streams := plan.Session.Streams
	if streams[0].Addr.Port()%2 == 1 {
		fmt.Fprintln(w, "note: the port is odd, and some receivers expect RTP on an even one")
	}
	for _, s := range streams {
		f := s.Formats[0]
		fmt.Fprintf(w, "sending %s %s", f.Kind, f.Codec)
		if f.Kind == media.Audio {
			fmt.Fprintf(w, "/%d/%d", f.ClockRate, f.Channels)
		}
		fmt.Fprintf(w, " to %v", s.Addr)
		if plan.Interface != nil {
			fmt.Fprintf(w, " (interface %s, TTL %d)", plan.Interface.Name, s.TTL)
		}
		fmt.Fprintln(w)
	}
}

func printResults(w io.Writer, results []sender.Result) {
	for _, r := range results {
		if r.Packets == 0 {
			continue
		}
		fmt.Fprintf(w, "%s: %d packets, %d bytes", r.Format.Kind, r.Packets, r.Bytes)
		for _, figure := range []struct {
			count int64
			what  string
		}{
			{r.Repairs.Resent, "sent again"},
			{r.Repairs.Expired, "asked for too late"},
			{r.Repairs.OverBudget, "refused by the repair budget"},
			{r.Repairs.Parity, "FEC packets"},
			{r.Unsent, "packets refused by the system"},
			{r.Skipped, "damaged frames skipped"},
			{r.Malformed, "malformed RTCP packets received"},
		} {
			if figure.count > 0 {
				fmt.Fprintf(w, ", %d %s", figure.count, figure.what)
			}
		}
		fmt.Fprintln(w)
	}
	printReceivers(w, results)
}

// printReceivers shows what receivers last reported, for up to ten with the most loss.
func printReceivers(w io.Writer, results []sender.Result) {
	const shown = 10
	for _, r := range results {
		slices.SortStableFunc(r.Receivers, func(a, b transport.Reception) int { return cmp.Compare(b.Lost, a.Lost) })
		for _, rx := range r.Receivers[:min(len(r.Receivers), shown)] {
			fmt.Fprintf(w, "%s receiver %08x %s: lost %d, jitter %v", r.Format.Kind, rx.SSRC, usertext.Printable(rx.CNAME), rx.Lost, rx.Jitter.Round(time.Microsecond))
			if rx.RoundTrip > 0 {
				fmt.Fprintf(w, ", round trip %v", rx.RoundTrip.Round(time.Microsecond))
			}
			fmt.Fprintln(w)
		}
		if more := len(r.Receivers) - shown; more > 0 {
			fmt.Fprintf(w, "%s: and %d more receivers\n", r.Format.Kind, more)
		}
	}
}
