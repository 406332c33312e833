package broadcast

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v3"

	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/transport"
)

const (
	// A viewer may fall behind by backlog units. It then loses what does not fit, and its picture starts again.
	backlog        = 256
	reportInterval = 500 * time.Millisecond
	// refreshInterval is the least time between the fresh starts that a viewer asks for.
	refreshInterval = 2 * time.Second
	// startWait is how long a server is sent nothing for want of one track. MediaMTX gives up at 2 s.
	startWait = 1500 * time.Millisecond
	// streamID, on both tracks, makes a browser keep them in step.
	streamID = "avsync"
)

// viewer is one peer. It has a goroutine of its own, so that a slow one holds up no other.
type viewer struct {
	hub    *Hub
	pc     *webrtc.PeerConnection
	lineup int
	// server is set for a peer that we publish to. It passes on whatever it gets, and
	// asks for key frames by the clock, so it is never sent a picture a second time.
	server         bool
	sound, picture *track // either may be nil
	queue          chan unit
	refresh        chan struct{}
	end            context.CancelFunc
	opening        time.Duration // of the first sound that a server got, or 0
	broken         bool          // a picture has been left out; guarded by the hub
}

type track struct {
	local  *webrtc.TrackLocalStaticRTP
	sender *webrtc.RTPSender
	clock  *transport.MediaClock

	seq             uint16
	last            time.Duration
	packets, octets uint32
}

// Open returns a session that sends what is playing now, or [rtc.ErrNotYet].
// The peer's offer is nil if it is a server, to which we make one.
func (h *Hub) Open(host *rtc.Host, offer rtc.Offer) (rtc.Session, error) {
	status := h.Status()
	if status.Lineup == 0 {
		return rtc.Session{}, rtc.ErrNotYet
	}
	if err := status.narrow(offer); err != nil {
		return rtc.Session{}, err
	}
	pc, err := host.Sender(status.Audio, status.Video)
	if err != nil {
		return rtc.Session{}, err
	}
	v := &viewer{hub: h, pc: pc, lineup: status.Lineup, server: offer == nil, queue: make(chan unit, backlog), refresh: make(chan struct{}, 1)}
	if v.sound, err = v.addTrack(media.Audio, status.Audio); err == nil {
		v.picture, err = v.addTrack(media.Video, status.Video)
	}
	if err != nil {
		_ = pc.Close()
	}
	return rtc.Session{Connection: pc, Run: v.run}, err
}

// narrow leaves out a track that a peer has not asked for, and checks that it can take the rest.
func (s *Status) narrow(offer rtc.Offer) (err error) {
	for kind, codec := range map[media.Kind]*media.Codec{media.Audio: &s.Audio, media.Video: &s.Video} {
		if _, asked := offer[kind]; !asked && offer != nil {
			*codec = ""
		} else if *codec != "" {
			err = errors.Join(err, offer.Need(kind, *codec))
		}
	}
	if s.Audio+s.Video == "" {
		return fmt.Errorf("%w of the kind that is asked for", rtc.ErrNotYet)
	}
	return err
}

func (v *viewer) addTrack(kind media.Kind, codec media.Codec) (*track, error) {
	if codec == "" {
		return nil, nil
	}
	capability := rtc.Capability(codec)
	local, err := webrtc.NewTrackLocalStaticRTP(capability, string(kind), streamID)
	if err != nil {
		return nil, err
	}
	transceiver, err := v.pc.AddTransceiverFromTrack(local, webrtc.RTPTransceiverInit{Direction: webrtc.RTPTransceiverDirectionSendonly})
	if err != nil {
		return nil, err
	}
	return &track{local: local, sender: transceiver.Sender(), clock: v.hub.clock(capability.ClockRate), seq: uint16(rand.Uint32() >> 17), last: -time.Hour}, nil
}

// offer queues a unit. The hub is locked.
func (v *viewer) offer(u unit) {
	if v.broken = v.broken && !u.key; u.video && v.broken {
		v.hub.skipped.WebRTC++
		return
	}
	select {
	case v.queue <- u:
	default:
		v.hub.skipped.WebRTC++
		v.broken = v.broken || u.video
	}
}

func (v *viewer) run(ctx context.Context) {
	var readers sync.WaitGroup
	ctx, v.end = context.WithCancel(ctx)
	defer v.end()
	if !v.join() {
		return
	}
	defer func() {
		v.hub.mu.Lock()
		delete(v.hub.viewers, v)
		v.hub.mu.Unlock()
		_ = v.pc.Close()
		readers.Wait()
	}()
	for _, t := range v.tracks() {
		readers.Go(func() { v.readFeedback(t) })
	}
	ticker := time.NewTicker(reportInterval)
	defer ticker.Stop()
	if v.server && v.sound != nil && v.picture != nil {
		v.awaitBoth(ctx)
	}
	v.catchUp()
	for refreshed, wanted := time.Now(), false; ; {
		select {
		case <-ctx.Done():
			return
		case u := <-v.queue:
			v.write(u)
			wanted = wanted && !u.key
		case <-v.refresh:
			wanted = !v.server
		case <-ticker.C:
			if v.report(); wanted && time.Since(refreshed) > refreshInterval {
				v.catchUp()
				refreshed, wanted = time.Now(), false
			}
		}
	}
}

func (v *viewer) tracks() []*track {
	return slices.DeleteFunc([]*track{v.sound, v.picture}, func(t *track) bool { return t == nil })
}

// join reports false if the codecs have changed since the viewer was made.
func (v *viewer) join() bool {
	v.hub.mu.Lock()
	defer v.hub.mu.Unlock()
	if v.lineup == v.hub.lineup {
		v.hub.viewers[v] = true
	}
	return v.lineup == v.hub.lineup
}

// awaitBoth waits for a key frame and the sound after it, and sends that sound. A server may take the first
// packets of two tracks to be of one moment, whatever the sender reports say, as MediaMTX does.
func (v *viewer) awaitBoth(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, startWait)
	defer cancel()
	for {
		select {
		case <-ctx.Done():
			return
		case u := <-v.queue:
			v.hub.mu.Lock()
			keyed := v.hub.recent != nil
			v.hub.mu.Unlock()
			if keyed && !u.video {
				v.write(u)
				v.opening = u.at
				return
			}
		}
	}
}

// catchUp sends the pictures since the last key frame, all stamped as of now, as a
// multicast sender cannot be asked for a new one.
func (v *viewer) catchUp() {
	var sound []unit
	v.hub.mu.Lock()
	recent := v.hub.recent
	for v.broken = recent == nil; len(v.queue) > 0; {
		if u := <-v.queue; !u.video { // the pictures are among the recent ones
			sound = append(sound, u)
		}
	}
	v.hub.mu.Unlock()
	for _, u := range sound {
		v.write(u)
	}
	for i, u := range recent {
		u.at = recent[len(recent)-1].at - time.Duration(len(recent)-1-i)*pictureStep
		if v.opening != 0 {
			u.at = v.opening // write keeps them apart
		}
		v.write(u)
	}
}

// pictureStep is the least time between two pictures' stamps.
const pictureStep = 25 * time.Microsecond

func (v *viewer) write(u unit) {
	t := v.sound
	if u.video {
		if t = v.picture; t != nil {
			u.at = max(u.at, t.last+pictureStep)
		}
	}
	if t == nil {
		return
	}
	t.last = u.at
	for i, payload := range u.payloads {
		t.seq, t.packets, t.octets = t.seq+1, t.packets+1, t.octets+uint32(len(payload))
		_ = t.local.WriteRTP(&rtp.Packet{ // a connection that fails ends the viewer
			Header:  rtp.Header{Version: 2, Marker: u.video && i == len(u.payloads)-1, SequenceNumber: t.seq, Timestamp: t.clock.At(t.clock.Origin.Add(u.at))},
			Payload: payload,
		})
		if u.video && t.packets%32 == 0 { // about 300 Mbit/s, or a burst would overflow the peer's socket
			time.Sleep(time.Millisecond)
		}
	}
}

func (v *viewer) report() {
	v.hub.mu.Lock()
	now := v.hub.epoch.Add(v.hub.place(time.Now()))
	v.hub.mu.Unlock()
	for _, t := range v.tracks() {
		if encodings := t.sender.GetParameters().Encodings; t.packets > 0 && len(encodings) > 0 {
			ssrc := uint32(encodings[0].SSRC)
			_ = v.pc.WriteRTCP([]rtcp.Packet{
				&rtcp.SenderReport{SSRC: ssrc, NTPTime: t.clock.NTP(now), RTPTime: t.clock.At(now), PacketCount: t.packets, OctetCount: t.octets},
				rtcp.NewCNAMESourceDescription(ssrc, streamID),
			})
		}
	}
}

// readFeedback must run for pion to answer requests for lost packets.
func (v *viewer) readFeedback(t *track) {
	for buf := make([]byte, 1500); ; {
		n, _, err := t.sender.Read(buf)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrClosedPipe) || v.pc.ConnectionState() == webrtc.PeerConnectionStateClosed {
			return
		}
		packets, _ := rtcp.Unmarshal(buf[:n])
		for _, p := range packets {
			switch p.(type) {
			case *rtcp.PictureLossIndication, *rtcp.FullIntraRequest:
				select {
				case v.refresh <- struct{}{}:
				default:
				}
			}
		}
	}
}
