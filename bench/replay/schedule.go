// Package replay plays a trace through a playout policy in simulated time, and
// scores the result.
//
// It is for those who compare jitter buffers on their own traces.
package replay

import (
	"bufio"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/bench/trace"
	"github.com/avsync/avsync/playout"
)

// Schedule says what a policy did with each packet of a trace.
type Schedule struct {
	trace.Trace
	// Play is when each packet was played, or [trace.Never].
	Play []time.Duration
	// Boundary is the wait boundary that each packet met, as a delay, or
	// [trace.Never]. It is nil for a policy with no playback clock.
	Boundary []time.Duration
	// Sound is what the renderer did. It is nil unless the policy was heard through one.
	Sound *audio.Stats
}

func newSchedule(t trace.Trace) Schedule { return Schedule{Trace: t, Play: nevers(len(t.Packets))} }

func nevers(n int) []time.Duration { return slices.Repeat([]time.Duration{trace.Never}, n) }

// noteBoundary notes the boundary that a packet with this timestamp is about to meet.
func (s Schedule) noteBoundary(i int, buffer *playout.Buffer, timestamp uint32) {
	if media, ok := buffer.MediaTime(timestamp); ok {
		playing, _ := buffer.Playing(epoch.Add(s.Packets[i].Recv))
		s.Boundary[i] = s.Packets[i].Delay() + media - playing
	}
}

// Delay returns the time from a packet's sending to its playing, and whether it was played.
func (s Schedule) Delay(i int) (time.Duration, bool) {
	return s.Play[i] - s.Packets[i].Send, s.Play[i] != trace.Never
}

// CSVHeader is the first line of [Schedule.WriteCSV].
const CSVHeader = "seq,send_us,recv_us,play_us\n"

// WriteCSV writes a line for each packet. The
// time of what did not happen is left empty.
func (s Schedule) WriteCSV(w io.Writer) error {
	out := bufio.NewWriter(w) // keeps the first error for Flush
	_, _ = out.WriteString(CSVHeader)
	for i, p := range s.Packets {
		line := strconv.AppendInt(out.AvailableBuffer(), p.Seq, 10)
		for _, at := range [...]time.Duration{p.Send, p.Recv, s.Play[i]} {
			if line = append(line, ','); at != trace.Never {
				line = strconv.AppendInt(line, at.Microseconds(), 10)
			}
		}
		_, _ = out.Write(append(line, '\n'))
	}
	return out.Flush()
}
