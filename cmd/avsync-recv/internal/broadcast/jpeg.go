package broadcast

import (
	"bytes"
	"fmt"
	"time"

	"github.com/avsync/avsync/cmd/internal/rtc"
)

// JPEG is a picture for the page, which draws it itself, as WebRTC cannot carry it.
type JPEG struct {
	// Timestamp is the RTP timestamp, on every viewer's track of sound, of the sound that goes with the picture.
	Timestamp uint32
	// Data is shared, and must not be changed.
	Data []byte
}

// jpegBacklog is how many pictures a page may fall behind. It loses those that do not fit.
const jpegBacklog = 8

// WatchJPEG returns the JPEG pictures that are played until stop is called, unless limit pages are watching already.
func (h *Hub) WatchJPEG(limit int) (pictures <-chan JPEG, stop func(), err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.pages) >= limit {
		return nil, nil, fmt.Errorf("the limit of %d viewers is reached", limit)
	}
	queue := make(chan JPEG, jpegBacklog)
	h.pages[queue] = true
	return queue, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.pages, queue)
	}, nil
}

// sendJPEG gives a picture to the pages at once. Each holds it until its sound is heard.
func (h *Hub) sendJPEG(data []byte, at time.Duration) {
	if len(h.pages) == 0 {
		return
	}
	picture := JPEG{Data: bytes.Clone(data)}
	if codec := h.sound.codec; codec != "" {
		picture.Timestamp = h.clock(rtc.Capability(codec).ClockRate).At(h.epoch.Add(at))
	}
	for queue := range h.pages {
		select {
		case queue <- picture:
		default:
			h.skipped.JPEG++
		}
	}
}
