package broadcast

import (
	"fmt"
	"time"

	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/media/transcode"
)

type pictureFeed struct {
	feed
	keyed     bool // a key frame of the stream has come
	packetize payload.Packetizer
	// latest is the highest PTS of the stream. One below it shows B-frames, which WebRTC has no way to order.
	latest    time.Duration
	reordered bool
	converter *transcode.Video
	retryAt   time.Time // after the converter has failed
}

// conversionBase is added to the times of frames in ffmpeg, which takes none below 0.
const conversionBase = time.Hour

func (h *Hub) stopPicture() {
	p := &h.picture
	if p.converter != nil {
		h.retire(p.converter.Stop())
	}
	p.converter, p.keyed, h.recent = nil, false, nil
}

// Picture passes a frame through if WebRTC can carry it, and otherwise converts it.
func (h *Hub) Picture(stream uint32, f media.Format, frame media.Frame, played time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	p := &h.picture
	fresh := p.isNew(stream, f.Codec, played)
	if fresh {
		p.source, p.latest, p.reordered = f, frame.PTS, false
	}
	if f.Codec == media.H264 {
		p.source = payload.WithParameterSets(p.source, frame.Data)
	}
	if p.outlives(&h.sound.feed) {
		h.stopDecoding()
		h.stopSound()
		h.sound.converted = false
		h.withdraw(&h.sound.feed)
	}
	switch {
	case fresh:
		h.routePicture()
	case f.Codec == media.H264 && frame.PTS < p.latest && !p.reordered:
		p.reordered = true
		h.routePicture()
	case p.converter != nil && p.converter.Err() != nil:
		p.note, p.retryAt = fmt.Sprintf("The picture cannot be converted: %v.", p.converter.Err()), time.Now().Add(2*time.Second)
		h.stopPicture()
	case !p.retryAt.IsZero() && time.Now().After(p.retryAt):
		h.routePicture()
	}
	p.latest, frame.PTS = max(p.latest, frame.PTS), h.place(played)
	if f.Codec == media.JPEG && frame.Data != nil {
		h.sendJPEG(frame.Data, frame.PTS)
	}
	switch {
	case p.converter != nil:
		frame.PTS += conversionBase + h.skew
		p.converter.Write(frame)
	case p.codec == f.Codec && p.retryAt.IsZero() && frame.Data != nil:
		h.sendPicture(frame)
	}
}

// routePicture decides how the stream gets to viewers.
func (h *Hub) routePicture() {
	h.stopPicture()
	p := &h.picture
	sent, note, name := p.source, "", nameOf(p.source.Codec)
	if p.retryAt = (time.Time{}); p.reordered {
		name = "H.264 with B-frames"
	}
	switch {
	case rtc.Carries(p.source) && !p.reordered:
	case p.source.Codec == media.MP2T:
		sent, note = media.Format{}, "There is no picture or sound here, as they are in MPEG-TS, which cannot be converted. --record keeps them."
	case p.source.Codec == media.JPEG:
		sent, note = media.Format{Codec: media.VP8}, "The page shows JPEG as it came. WHEP and WHIP get it converted to VP8."
		if err := h.convertPicture(); err != nil {
			sent, note = media.Format{}, fmt.Sprintf("The page shows JPEG as it came. WHEP and WHIP get no picture, as %v.", err)
		}
	case p.source.Codec != media.H264:
		sent, note = media.Format{}, fmt.Sprintf("There is no picture here, as it is in %s, which cannot be converted.", name)
	default:
		sent, note = media.Format{Codec: media.VP8}, fmt.Sprintf("The picture is converted from %s to VP8.", name)
		if err := h.convertPicture(); err != nil {
			sent, note = media.Format{}, fmt.Sprintf("There is no picture here, as browsers cannot take %s, and %v.", name, err)
		}
	}
	p.packetize, _ = payload.NewPacketizer(sent, maxPayload) // there is none for no codec
	h.setCodec(&p.feed, sent.Codec, note)
}

func (h *Hub) convertPicture() (err error) {
	var own *transcode.Video
	own, err = transcode.NewVideo(h.picture.source, func(frame media.Frame) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if frame.PTS -= conversionBase + h.skew; h.picture.converter == own {
			h.sendPicture(frame)
		}
	})
	h.picture.converter = own
	return err
}

// sendPicture sends a frame whose PTS is on the timeline.
func (h *Hub) sendPicture(frame media.Frame) {
	p := &h.picture
	if p.keyed = p.keyed || frame.Key; !p.keyed {
		return
	}
	if payloads, err := p.packetize(frame.Data); err == nil && len(payloads) > 0 {
		p.last = max(frame.PTS, p.last+time.Millisecond)
		h.send(unit{video: true, key: frame.Key, at: p.last, payloads: payloads})
	}
}
