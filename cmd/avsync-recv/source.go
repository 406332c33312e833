package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

// sessionOf returns what the SOURCE argument says to listen to.
func sessionOf(ctx context.Context, source string) (session sdpfile.Session, err error) {
	info, err := os.Stat(source)
	if err != nil && strings.Contains(source, ":") && !strings.HasSuffix(strings.ToLower(source), ".sdp") {
		addr, err := transport.ResolveAddr(ctx, source)
		if err != nil {
			return session, cli.Usagef("%w", err)
		}
		audio, video, err := sdpfile.Pair(addr)
		if err != nil {
			return session, cli.Usagef("%w", err)
		}
		return sdpfile.Session{Streams: []sdpfile.Stream{audio, video}}, nil
	}
	if _, parseErr := netip.ParseAddr(source); parseErr == nil && errors.Is(err, os.ErrNotExist) {
		return session, cli.Usagef("address %s has no port; write it as %[1]s:5004", source)
	}

	if session, err = sdpfile.Read(source); err != nil && info != nil && info.Mode()&os.ModeNamedPipe != 0 {
		err = fmt.Errorf("%w; if it is a capture, save it to a file, as that is read twice", err)
	}
	return session, err
}

// audible returns the streams that can be listened to.
func audible(source string, streams []sdpfile.Stream) ([]sdpfile.Stream, error) {
	streams = slices.DeleteFunc(streams, func(s sdpfile.Stream) bool { return s.Addr.Port() == 0 })
	if len(streams) == 0 {
		return nil, fmt.Errorf("%s names no port to listen on; it may be meant for RTSP", source)
	}
	for _, s := range streams {
		if !s.Addr.IsValid() {
			return nil, fmt.Errorf("%s gives its %s no address; add a line such as c=IN IP4 239.1.2.3", source, s.Kind)
		}
	}
	return streams, nil
}
