// Package broadcast sends what a receiver plays to WebRTC peers, with its timing kept.
package broadcast

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/transcode"
	"github.com/avsync/avsync/transport"
)

// Hub is a receiver.Tap, and the viewers that it feeds. It is safe for concurrent use.
//
// Its tracks are stamped on a timeline of their own, on which sound is unbroken
// however the playback clock moves, and a picture is where the sound is that is
// played with it. So sender reports never change, not even for another sender.
type Hub struct {
	epoch          time.Time
	firstTimestamp uint32 // of every track, at the epoch

	mu      sync.Mutex
	skew    time.Duration // how far the timeline is behind the time since epoch
	sound   soundFeed
	picture pictureFeed
	viewers map[*viewer]bool
	pages   map[chan JPEG]bool
	skipped Skipped
	held    []unit // in order of time, until timer releases them
	timer   *time.Timer
	// recent holds the pictures since the last key frame, for viewers that join.
	recent     []unit
	recentSize int
	// lineup changes with the codecs, and viewers of an earlier one are ended.
	lineup   int
	lineupAt time.Time
	stopping []<-chan struct{} // conversions
}

// unit is a frame as it is sent. It is shared by all viewers, and not changed.
type unit struct {
	video, key bool
	at         time.Duration // on the timeline
	payloads   [][]byte
}

// feed is the state that both tracks have.
type feed struct {
	stream uint32
	source media.Format
	codec  media.Codec   // that is sent, or "" if none can be
	note   string        // for the user
	last   time.Duration // on the timeline: of the last picture, or the end of the last sound
	// The stream was first and last played at these times, which are zero if there is none.
	since, until time.Time
}

// isNew reports whether a stream is another than the feed's, and notes that it is playing.
func (f *feed) isNew(stream uint32, codec media.Codec, played time.Time) bool {
	fresh := f.since.IsZero() || stream != f.stream || codec != f.source.Codec
	if f.until = played; fresh {
		f.stream, f.since = stream, played
	}
	return fresh
}

// outlives reports whether the other feed is left over from an earlier sender.
func (f *feed) outlives(other *feed) bool {
	return !other.since.IsZero() && other.until.Before(f.since) && f.until.Sub(f.since) > leftOver
}

// withdraw leaves a feed with no stream.
func (h *Hub) withdraw(f *feed) {
	f.since = time.Time{}
	h.setCodec(f, "", "")
}

// nameOf returns what users call a codec.
func nameOf(c media.Codec) string {
	return cmp.Or(map[media.Codec]string{"": "an unknown format", media.AAC: "AAC", media.H264: "H.264", media.H265: "H.265"}[c], string(c))
}

const (
	// maxPayload leaves room for SRTP in any path.
	maxPayload = 1150
	// maxRecent bounds Hub.recent, in bytes. Past it, a viewer waits for the next key frame.
	maxRecent = 8 << 20
	// gathering is how long after its first track a sender's second is waited for.
	gathering = 700 * time.Millisecond
	// leftOver is how long a new sender may play one track before the last sender's other is withdrawn.
	leftOver = 5 * time.Second
)

// NewHub returns a hub with nothing playing.
func NewHub() *Hub {
	transcode.Prepare()
	h := &Hub{epoch: time.Now(), firstTimestamp: rand.Uint32(), viewers: map[*viewer]bool{}, pages: map[chan JPEG]bool{}}
	h.timer = time.AfterFunc(time.Hour, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.release()
	})
	return h
}

// Close ends any conversions. The hub must be given nothing more.
func (h *Hub) Close() {
	h.mu.Lock()
	h.stopDecoding()
	h.stopSound()
	h.stopPicture()
	h.timer.Stop()
	stopping := h.stopping
	h.mu.Unlock()
	for _, done := range stopping {
		<-done
	}
}

// retire keeps a stopped conversion until it has ended.
func (h *Hub) retire(done <-chan struct{}) {
	h.stopping = append(slices.DeleteFunc(h.stopping, func(c <-chan struct{}) bool {
		select {
		case <-c:
			return true
		default:
			return false
		}
	}), done)
}

// place returns where a time of playing is on the timeline.
func (h *Hub) place(played time.Time) time.Duration { return played.Sub(h.epoch) - h.skew }

// clock returns the RTP clock of the timeline. All viewers share it, so that one timestamp on a [JPEG] serves them all.
func (h *Hub) clock(rate uint32) *transport.MediaClock {
	return &transport.MediaClock{Origin: h.epoch, Timestamp: h.firstTimestamp, Rate: int(rate)}
}

func (h *Hub) setCodec(f *feed, codec media.Codec, note string) {
	if f.note = note; codec == f.codec {
		return
	}
	f.codec, h.lineup, h.lineupAt = codec, h.lineup+1, time.Now()
	h.held = slices.DeleteFunc(h.held, func(u unit) bool { return u.video == (f == &h.picture.feed) })
	for v := range h.viewers {
		v.end()
	}
}

// deliver gives a unit to every viewer that has room for it.
func (h *Hub) deliver(u unit) {
	if u.video {
		if u.key {
			h.recent, h.recentSize = nil, 0
		}
		for _, p := range u.payloads {
			h.recentSize += len(p)
		}
		if u.key || h.recent != nil {
			h.recent = append(h.recent, u)
		}
		if h.recentSize > maxRecent {
			h.recent = nil
		}
	}
	for v := range h.viewers {
		v.offer(u)
	}
}

// Status describes what viewers get.
type Status struct {
	// Lineup changes when viewers must connect again. It is 0 while there is nothing to connect for.
	Lineup int         `json:"lineup"`
	Audio  media.Codec `json:"audio"`
	Video  media.Codec `json:"video"`
	// JPEG is set if the page draws the pictures itself, and has no use for Video.
	JPEG bool `json:"jpeg"`
	// Notes say what is converted, and what is missing.
	Notes   []string `json:"notes"`
	Viewers int      `json:"viewers"`
	Skipped Skipped  `json:"skipped"`
}

// Skipped counts the frames that were not sent to a viewer, summed over all that there have been.
type Skipped struct {
	// JPEG counts pictures for pages that had fallen behind.
	JPEG int `json:"jpeg"`
	// WebRTC counts frames for peers that had fallen behind, or were waiting for a key frame.
	WebRTC int `json:"webrtc"`
}

// Status returns what viewers get now.
func (h *Hub) Status() Status {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := Status{Audio: h.sound.codec, Video: h.picture.codec, Notes: []string{}, Viewers: len(h.viewers), Skipped: h.skipped}
	if s.JPEG = h.picture.source.Codec == media.JPEG && !h.picture.since.IsZero(); s.Audio == "" {
		s.Viewers += len(h.pages) // with sound, a page is a viewer already
	}
	if s.Audio != "" && (s.Video != "" || s.JPEG) || s.Audio+s.Video != "" && time.Since(h.lineupAt) > gathering {
		s.Lineup = h.lineup
	}
	for _, f := range []*feed{&h.sound.feed, &h.picture.feed} {
		if f.note != "" {
			s.Notes = append(s.Notes, f.note)
		}
	}
	return s
}
