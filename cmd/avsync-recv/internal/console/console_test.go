package console

import (
	"strings"
	"testing"

	"github.com/avsync/avsync/internal/receiver"
)

func report(seconds float64) receiver.Report {
	return receiver.Report{Duration: seconds, Streams: []receiver.StreamReport{
		{SSRC: 1, Kind: "audio", Codec: "\x1b[2J", Packets: 50, Sending: true},
		{SSRC: 2, Kind: "video", Codec: "VP8"},
	}}
}

func TestPlainLinesOffATerminal(t *testing.T) {
	var out strings.Builder
	c := New(&out)
	for i := range 20 {
		c.Status(report(float64(i) / 4))
	}
	if got := out.String(); strings.Count(got, "\n") != 2 || strings.Count(got, "50 pkts") != 2 {
		t.Errorf("want a line every 2 s for the one stream that is sending:\n%s", got)
	}
	if c.Summary(report(5)); strings.Contains(out.String(), "\x1b") {
		t.Errorf("an escape got through: %q", out.String())
	}
}

func TestRedrawsOnATerminal(t *testing.T) {
	var out strings.Builder
	c := New(&out)
	c.size = func() (int, int, error) { return 6, 24, nil }
	c.Status(report(1))
	c.Status(report(1))
	c.Say("note")
	const erase = "\r\x1b[1A\x1b[J"
	if got, want := out.String(), "audio\n"+erase+"audio\n"+erase+"note\n"; got != want {
		t.Errorf("wrote %q, want %q", got, want)
	}
}
