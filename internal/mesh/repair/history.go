package repair

import (
	"bytes"
	"iter"
	"slices"
	"time"

	"github.com/avsync/avsync/internal/encoding/wire"
)

// Retention is how long a [History] keeps a packet, unless it is full.
const Retention = 2 * time.Second

const (
	// A page is closed when it has pageSize bytes or is pageSpan old. That makes 32 MiB at most.
	pageSize, pageSpan, maxPages = 256 << 10, Retention / 4, 128
	// A record is its time, its length, room for a link's header, and the packet.
	recordHeader = 8 + 4
)

// History keeps recent packets. It grows with their rate, and then reuses its memory. The zero value is empty.
type History struct {
	pages  []page // the oldest first
	first  uint32 // the number of that one
	latest place
	epoch  time.Time
}

// page is a run of records. Its times, and theirs, are since History.epoch.
type page struct {
	records        []byte
	opened, latest time.Duration
}

// place is where a record is. Pages are numbered from 1, so the zero place is nowhere.
type place struct{ page, offset uint32 }

// Add keeps a copy of a packet, unless that is the last one added.
func (h *History) Add(now time.Time, packet []byte) {
	if h.epoch.IsZero() {
		h.epoch, h.first = now, 1
	}
	at := now.Sub(h.epoch)
	if frame, kept := h.frame(h.latest); frame != nil && kept == at && bytes.Equal(frame[headerSize:], packet) {
		return
	}
	size := recordHeader + headerSize + len(packet)
	if last := len(h.pages) - 1; last < 0 || len(h.pages[last].records)+size > pageSize || at-h.pages[last].opened > pageSpan {
		h.turn(at)
	}
	p := &h.pages[len(h.pages)-1]
	if len(p.records) > pageSize/16 { // growing by steps would leave five times as much garbage
		p.records = slices.Grow(p.records, pageSize-len(p.records))
	}
	h.latest, p.latest = place{h.first + uint32(len(h.pages)-1), uint32(len(p.records))}, at
	p.records = wire.U32(wire.U64(p.records, at), uint32(headerSize+len(packet)))
	var room [headerSize]byte
	p.records = append(append(p.records, room[:]...), packet...)
}

// turn opens a page, in the memory of one that has had its time if there is one.
func (h *History) turn(at time.Duration) {
	var memory []byte
	expired := func(i int) bool { return i < len(h.pages) && at-h.pages[i].latest > Retention }
	// A second is let go only if a third has expired too, so that a steady rate allocates nothing.
	for drop := len(h.pages) == maxPages || expired(0); drop; drop = expired(1) {
		memory, h.pages, h.first = h.pages[0].records[:0], slices.Delete(h.pages, 0, 1), h.first+1
	}
	if last := len(h.pages) - 1; memory == nil && last >= 0 {
		memory = make([]byte, 0, cap(h.pages[last].records))
	}
	h.pages = append(h.pages, page{records: memory, opened: at})
}

func (h *History) has(p place) bool { return p.page-h.first < uint32(len(h.pages)) }

// frame returns a packet behind room for a header, or nil if it has gone, and when it was added.
func (h *History) frame(p place) ([]byte, time.Duration) {
	if !h.has(p) {
		return nil, 0
	}
	in := wire.NewReader(h.pages[p.page-h.first].records[p.offset:])
	return readRecord(&in)
}

func readRecord(in *wire.Reader) (frame []byte, at time.Duration) {
	at = time.Duration(in.U64())
	return in.Bytes(int(in.U32())), at
}

// Since gives the packets that were added from some time on, in order. They are good until the next is added.
func (h *History) Since(from time.Time) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		start := from.Sub(h.epoch)
		for _, p := range h.pages {
			for in := wire.NewReader(p.records); p.latest >= start && in.Len() > 0; {
				if frame, at := readRecord(&in); at >= start && !yield(frame[headerSize:]) {
					return
				}
			}
		}
	}
}
