// Package ingest takes a WHIP publisher, such as a browser or OBS, and sends its
// packets on as plain RTP, with their timing kept.
package ingest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/avsync/avsync/cmd/internal/httpd"
	"github.com/avsync/avsync/cmd/internal/page"
	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/sender"
)

// server has one publisher at a time. A new one takes the place of the last.
type server struct {
	cfg  sender.Config
	host *rtc.Host
	fail context.CancelCauseFunc
	say  func(string)

	mu      sync.Mutex
	forward *sender.Forwarder // once the first publisher has set the formats
	formats []media.Format
	evict   context.CancelFunc
}

// Run serves WHIP at /whip, and a page that publishes a camera, until ctx ends.
// Of cfg it uses where to send, Ready and Progress.
func Run(ctx context.Context, site httpd.Site, reach rtc.Reach, cfg sender.Config, say func(string)) ([]sender.Result, error) {
	host, err := rtc.NewServer(site.Addr().(*net.TCPAddr), reach)
	if err != nil {
		return nil, errors.Join(err, site.Close())
	}
	defer host.Close()
	running, fail := context.WithCancelCause(ctx)
	s := &server{cfg: cfg, host: host, fail: fail, say: say, evict: func() {}}
	mux, endpoint := http.NewServeMux(), &rtc.Endpoint{Open: s.open, Receives: true, Limit: 4, Reach: reach}
	endpoint.Register(running, mux, "/whip")
	page.Register(mux, page.Publisher)
	fail(site.Serve(running, mux))
	endpoint.Wait()
	var results []sender.Result
	if s.forward != nil {
		results = s.forward.Close()
	}
	if ctx.Err() == nil {
		return results, context.Cause(running)
	}
	return results, nil
}

// known are the formats that we can send on.
var known = []media.Format{
	{Kind: media.Audio, Codec: media.Opus, ClockRate: 48000, Channels: 2},
	{Kind: media.Audio, Codec: media.PCMU, ClockRate: 8000, Channels: 1}, {Kind: media.Audio, Codec: media.PCMA, ClockRate: 8000, Channels: 1},
	{Kind: media.Video, Codec: media.VP8, ClockRate: media.VideoClockRate}, {Kind: media.Video, Codec: media.H264, ClockRate: media.VideoClockRate},
}

// choose returns, for each track of an offer, its favourite of some formats. An offer
// is taken whole or not at all, as a publisher would not notice that a track is left out.
func choose(offer rtc.Offer, among []media.Format) (formats []media.Format, _ error) {
	for _, kind := range slices.Sorted(maps.Keys(offer)) {
		usable, names := map[media.Codec]media.Format{}, []string{}
		for _, f := range among {
			if f.Kind == kind {
				usable[f.Codec], names = f, append(names, string(f.Codec))
			}
		}
		switch i := slices.IndexFunc(offer[kind], func(c media.Codec) bool { return usable[c].Kind != "" }); {
		case len(names) == 0:
			return nil, fmt.Errorf("%w: the first publisher had no %s, so receivers expect none", rtc.ErrUnsuitable, kind)
		case i < 0:
			return nil, fmt.Errorf("%w: its %s must be in %s", rtc.ErrUnsuitable, kind, strings.Join(names, " or "))
		default:
			formats = append(formats, usable[offer[kind][i]])
		}
	}
	return formats, nil
}

func (s *server) open(offer rtc.Offer) (rtc.Session, error) {
	among := known
	s.mu.Lock()
	if s.formats != nil { // receivers have these from the SDP file, so later publishers must keep to them
		among = s.formats
	}
	s.mu.Unlock()
	formats, err := choose(offer, among)
	if err != nil {
		s.say("a publisher is refused, as " + err.Error())
		return rtc.Session{}, err
	}
	p, err := newPublisher(s.host, formats)
	if err != nil {
		return rtc.Session{}, err
	}
	return rtc.Session{Connection: p.pc, Run: func(ctx context.Context) {
		ctx, evict := context.WithCancel(ctx)
		defer evict()
		if forward := s.admit(formats, evict); forward != nil {
			s.say("a publisher has connected")
			p.run(ctx, forward)
			s.say("the publisher has left")
		}
	}}, nil
}

// admit ends the last publisher, and returns where the new one's packets go.
func (s *server) admit(formats []media.Format, evict context.CancelFunc) *sender.Forwarder {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.evict()
	if s.evict = evict; s.forward == nil {
		var err error
		if s.forward, err = sender.NewForwarder(s.cfg, formats); err != nil {
			s.fail(err)
		}
		s.formats = formats
	}
	return s.forward
}
