package broadcast

import (
	"fmt"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/media/transcode"
)

// decoding makes samples of AAC, for which the receiver has none to give. They
// are pulled [transcode.DecodingTime] after they are played, and converted as any others are.
type decoding struct {
	aac     *payload.AAC
	decoder *transcode.Decoder
	timer   *time.Timer
	next    time.Time // when the next block is played
	block   []float32
}

var decoded = media.Format{Kind: media.Audio, Codec: media.AAC, ClockRate: 48000, Channels: 2}

func (h *Hub) startDecoding(f media.Format) {
	d := &decoding{block: make([]float32, decoded.ClockRate/packetsPerSecond*decoded.Channels)}
	var err error
	if d.aac, err = payload.NewAAC(f); err == nil {
		d.decoder, err = transcode.NewDecoder(d.aac.Format, audio.Format{Rate: decoded.ClockRate, Channels: decoded.Channels}, false)
	}
	if err != nil {
		h.setCodec(&h.sound.feed, "", fmt.Sprintf("There is no sound here, as browsers cannot take AAC, and %v.", err))
		return
	}
	h.sound.decoding, d.timer = d, time.AfterFunc(time.Hour, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.sound.decoding == d {
			h.pullDecoded()
		}
	})
}

func (h *Hub) stopDecoding() {
	if d := h.sound.decoding; d != nil {
		d.timer.Stop()
		h.retire(d.decoder.Stop())
		h.sound.decoding = nil
	}
}

func (h *Hub) decode(p *rtp.Packet, played time.Time) {
	s, d := &h.sound, h.sound.decoding
	if err := d.decoder.Err(); err != nil {
		s.note, s.retryAt = fmt.Sprintf("The sound cannot be converted: %v.", err), played.Add(2*time.Second)
		h.stopDecoding()
		return
	}
	if played.Sub(d.next) > slip && !d.decoder.Holds(d.next) { // a shorter pause is filled with silence
		d.next = played
	}
	frames, _ := d.aac.Frames(p) // the receiver counts a bad packet
	for _, frame := range frames {
		d.decoder.Write(played.Add(frame.PTS), frame)
	}
	h.pullDecoded()
}

func (h *Hub) pullDecoded() {
	for d := h.sound.decoding; d.decoder.Holds(d.next); d.next = d.next.Add(packetLength) {
		if wait := time.Until(d.next.Add(transcode.DecodingTime)); wait > 0 {
			d.timer.Reset(wait)
			return
		}
		d.decoder.Pull(d.next, 0, d.block)
		h.convertSamples(decoded, d.block, d.next)
	}
}
