package broadcast

import (
	"slices"
	"sort"
	"time"

	"github.com/avsync/avsync/internal/media/transcode"
)

const (
	// conversionDelay is the time that ffmpeg is allowed for a picture, and aacDelay the time that AAC takes to become
	// Opus. Both tracks wait as long, as a browser takes many seconds to make up for one coming later than the other.
	conversionDelay = 200 * time.Millisecond
	aacDelay        = transcode.DecodingTime + 50*time.Millisecond
	// maxHeld bounds Hub.held.
	maxHeld = 256
)

// send passes a unit to the viewers at its time, as sound comes early by a speaker's latency.
// While ffmpeg converts either track, that is given its time too.
func (h *Hub) send(u unit) {
	h.held = slices.Insert(h.held, sort.Search(len(h.held), func(i int) bool { return h.held[i].at > u.at }), u)
	h.release()
}

func (h *Hub) release() {
	var delay time.Duration
	if h.sound.decoding != nil {
		delay = aacDelay
	} else if h.picture.converter != nil {
		delay = conversionDelay
	}
	for now := h.place(time.Now()); len(h.held) > 0; h.held = slices.Delete(h.held, 0, 1) {
		if wait := h.held[0].at + delay - now; wait > 0 && len(h.held) <= maxHeld {
			h.timer.Reset(wait)
			return
		}
		h.deliver(h.held[0])
	}
}
