// Package console shows a receiver's progress and its summary to a person.
package console

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"golang.org/x/term"

	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/receiver"
)

// plainInterval is the number of seconds between status lines when they cannot be redrawn.
const plainInterval = 2

// Console writes to a terminal, where it redraws the status in place, or to
// anything else, where it adds plain lines. It is safe for concurrent use.
type Console struct {
	mu sync.Mutex
	w  io.Writer
	// size returns the terminal's columns and rows, or an error if w is none.
	size    func() (width, height int, err error)
	drawn   int     // lines of status on the screen
	printed float64 // the report's age at the last plain status
}

// New returns a console that writes to w.
func New(w io.Writer) *Console {
	return &Console{w: w, size: func() (int, int, error) {
		if f, ok := w.(*os.File); ok && os.Getenv("TERM") != "dumb" {
			return term.GetSize(int(f.Fd()))
		}
		return 0, 0, os.ErrInvalid
	}}
}

func (c *Console) erase() {
	if c.drawn > 0 {
		fmt.Fprintf(c.w, "\r\x1b[%dA\x1b[J", c.drawn)
		c.drawn = 0
	}
}

// Say prints a line that stays.
func (c *Console) Say(text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.say(text)
}

func (c *Console) say(text string) {
	c.erase()
	fmt.Fprintln(c.w, usertext.Printable(text))
}

// Due reports whether the status of a run of this age would be shown, as a report takes some work to make.
func (c *Console) Due(age time.Duration) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, _, err := c.size()
	return err == nil || age.Seconds()-c.printed >= plainInterval
}

// Status shows a line for each stream that is sending, and their skew.
func (c *Console) Status(r receiver.Report) {
	c.mu.Lock()
	defer c.mu.Unlock()
	lines := statusLines(r)
	width, height, err := c.size()
	if err != nil || width < 2 || height < 2 {
		if r.Duration-c.printed >= plainInterval {
			c.printed += plainInterval
			for _, line := range lines {
				c.say(fmt.Sprintf("%3.0fs %s", r.Duration, line))
			}
		}
		return
	}
	// A line that wrapped or scrolled away could not be erased.
	c.erase()
	for _, line := range lines[:min(len(lines), height-1)] {
		fmt.Fprintf(c.w, "%.*s\n", width-1, usertext.Printable(line))
		c.drawn++
	}
}

func name(s receiver.StreamReport) string {
	return usertext.Printable(fmt.Sprintf("%s %-4s %08x", s.Kind, s.Codec, s.SSRC))
}

// repairStatus is empty on a clean path, where the line is long enough already.
func repairStatus(s receiver.StreamReport) string {
	switch {
	case s.RepairedLate > 0:
		return fmt.Sprintf("  repaired %d (+%d too late)", s.Repaired, s.RepairedLate)
	case s.Repaired > 0:
		return fmt.Sprintf("  repaired %d", s.Repaired)
	}
	return ""
}

// repairSummary is empty if nothing was repaired or asked for.
func repairSummary(s receiver.StreamReport) string {
	var parts []string
	for _, means := range s.RepairedBy.All() {
		if means.Packets > 0 {
			parts = append(parts, fmt.Sprintf("%d by %s", means.Packets, means.Name))
		}
	}
	if s.Requested > 0 {
		parts = append(parts, fmt.Sprintf("%d requested", s.Requested))
	}
	if parts == nil {
		return ""
	}
	return fmt.Sprintf("%s: %d repaired, %d repaired too late, %d lost (%s)", name(s), s.Repaired, s.RepairedLate, s.Lost, strings.Join(parts, ", "))
}

func statusLines(r receiver.Report) (lines []string) {
	sending := map[uint32]bool{}
	for _, s := range r.Streams {
		if s.Sending {
			sending[s.SSRC] = true
			lines = append(lines, fmt.Sprintf("%s %5d pkts  lost %d%s  late %d  jitter %4.1f ms  buffer %3.0f ms",
				name(s), s.Packets, s.Lost, repairStatus(s), s.LateFrames, s.Jitter, s.Delay))
		}
	}
	for _, s := range r.Sync {
		if sending[s.Video] && sending[s.Audio] {
			lines = append(lines, fmt.Sprintf("skew  on arrival %+6.1f ms  at playout %+5.1f ms", s.Arrival.Recent, s.Playout.Recent))
		}
	}
	return append(lines, roomLines(r.Rooms)...)
}

// roomLines lists the rooms. Of a crowd it gives only those that stand out.
func roomLines(rooms []receiver.RoomReport) (lines []string) {
	const few = 8
	for _, r := range rooms {
		if len(rooms) <= few || r.Self || r.Leads || r.SetsDelay {
			lines = append(lines, fmt.Sprintf("room  %s  offset %+.2f ± %.2f ms  %s", r.Label(), r.Offset, r.Doubt, r.Role()))
		}
	}
	if len(lines) < len(rooms) {
		lines = append(lines, fmt.Sprintf("room  and %d more", len(rooms)-len(lines)))
	}
	return lines
}

// Summary replaces the status with a verdict on each stream, and the final figures.
func (c *Console) Summary(r receiver.Report) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(r.Streams) == 0 {
		c.say("no streams were received")
	} else {
		c.say("")
		for _, s := range r.Streams {
			if c.say(name(s) + ": " + s.Verdict.String()); len(s.Unplayed) > 0 {
				c.say("  " + s.NotPlayed())
			}
		}
		table := tabwriter.NewWriter(c.w, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "\nstream\tpackets\tlost\tlate\tjitter\tp99 in\tp99 out\taligned by")
		for _, s := range r.Streams {
			fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%.1f ms\t%.1f ms\t%.1f ms\t%s\n", name(s), s.Packets, s.Lost, s.LateFrames,
				s.Jitter, s.ArrivalVariation.P99, s.PlayoutVariation.P99, s.Alignment)
		}
		_ = table.Flush()
	}
	for _, s := range r.Streams {
		if line := repairSummary(s); line != "" {
			c.say(line)
		}
	}
	for _, s := range r.Sync {
		fmt.Fprintf(c.w, "skew (picture after sound): on arrival %+.1f ± %.1f ms, at playout %+.1f ± %.1f ms\n",
			s.Arrival.Mean, s.Arrival.Deviation, s.Playout.Mean, s.Playout.Deviation)
	}
	for _, line := range roomLines(r.Rooms) {
		c.say(line)
	}
	var skipped []string
	for _, count := range []struct {
		n    int
		what string
	}{
		{r.Skipped.Malformed, "malformed"}, {r.Skipped.STUN, "STUN"},
		{r.Skipped.OverLimit, "over the stream limit"}, {r.Skipped.SocketOverflow, "dropped by a full socket buffer"},
		{r.Skipped.Lone, "alone in their SSRC"}, {r.Skipped.Unauthentic, "not authentic"}, {r.Skipped.SpareRepairs, "repairs that were not needed"},
	} {
		if count.n > 0 {
			skipped = append(skipped, fmt.Sprintf("%d %s", count.n, count.what))
		}
	}
	if skipped != nil {
		c.say("datagrams skipped: " + strings.Join(skipped, ", "))
	}
}
