// Package ingest takes a WHIP publisher, such as a browser or OBS, and sends its
// packets on as plain RTP, with their timing kept.
package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/avsync/avsync/internal/httpd"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/rtc"
	"github.com/avsync/avsync/internal/sender"
	"github.com/avsync/avsync/internal/web/page"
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
func Run(ctx context.Context, site httpd.Site, cfg sender.Config, say func(string)) ([]sender.Result, error) {
	host, err := rtc.NewServer(site.Addr().(*net.TCPAddr))
	if err != nil {
		return nil, errors.Join(err, site.Close())
	}
	defer host.Close()
	running, fail := context.WithCancelCause(ctx)
	s := &server{cfg: cfg, host: host, fail: fail, say: say, evict: func() {}}
	mux, endpoint := http.NewServeMux(), &rtc.Endpoint{Open: s.open, Limit: 4}
	endpoint.Register(running, mux, "/whip")
	page.Register(mux, page.Publisher)
	fail(httpd.Serve(running, site, site.Guard(mux)))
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

var rtpmap = regexp.MustCompile(`(?im)^a=rtpmap:\d+ ([^/]+)/`)

// choose returns the first codec of each kind in an offer that we can send on.
func choose(offer string) (formats []media.Format) {
	known := []media.Format{
		{Kind: media.Audio, Codec: media.Opus, ClockRate: 48000, Channels: 2},
		{Kind: media.Audio, Codec: media.PCMU, ClockRate: 8000, Channels: 1}, {Kind: media.Audio, Codec: media.PCMA, ClockRate: 8000, Channels: 1},
		{Kind: media.Video, Codec: media.VP8, ClockRate: media.VideoClockRate}, {Kind: media.Video, Codec: media.H264, ClockRate: media.VideoClockRate},
	}
	for _, m := range rtpmap.FindAllStringSubmatch(offer, -1) {
		i := slices.IndexFunc(known, func(f media.Format) bool { return strings.EqualFold(string(f.Codec), m[1]) })
		if i >= 0 && !slices.ContainsFunc(formats, func(f media.Format) bool { return f.Kind == known[i].Kind }) {
			formats = append(formats, known[i])
		}
	}
	slices.SortFunc(formats, func(a, b media.Format) int { return cmp.Compare(a.Kind, b.Kind) })
	return formats
}

func (s *server) open(offer string) (rtc.Session, error) {
	s.mu.Lock()
	formats := s.formats // receivers have these from the SDP file, so later publishers must keep to them
	s.mu.Unlock()
	if formats == nil {
		formats = choose(offer)
	}
	var codecs []media.Codec
	for _, f := range formats {
		codecs = append(codecs, f.Codec)
	}
	if !slices.ContainsFunc(rtpmap.FindAllStringSubmatch(offer, -1), func(m []string) bool { return slices.Contains(codecs, media.Codec(strings.ToUpper(m[1]))) }) {
		return rtc.Session{}, fmt.Errorf("it has none of the codecs %v", cmp.Or(strings.Trim(fmt.Sprint(codecs), "[]"), "Opus, G.711, VP8 and H.264"))
	}
	pc, err := s.host.Receiver(codecs...)
	if err != nil {
		return rtc.Session{}, err
	}
	p := newPublisher(pc)
	return rtc.Session{Connection: pc, Run: func(ctx context.Context) {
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
