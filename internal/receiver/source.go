package receiver

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/avsync/avsync/internal/session/capture"
	"github.com/avsync/avsync/internal/session/rtsp"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

// AddressError is the error of a source that is a bad address, where others are those of files.
type AddressError struct{ error }

func (e AddressError) Unwrap() error { return e.error }

// Describe returns what a source says to listen to. It is an SDP file or HOST:PORT.
func Describe(ctx context.Context, source string) (session sdpfile.Session, err error) {
	info, err := os.Stat(source)
	if err != nil && strings.Contains(source, ":") && !strings.HasSuffix(strings.ToLower(source), ".sdp") {
		addr, err := transport.ResolveAddr(ctx, source)
		if err != nil {
			return session, AddressError{err}
		}
		audio, video, err := sdpfile.Pair(addr)
		if err != nil {
			return session, AddressError{err}
		}
		return sdpfile.Session{Streams: []sdpfile.Stream{audio, video}}, nil
	}
	if _, parseErr := netip.ParseAddr(source); parseErr == nil && errors.Is(err, os.ErrNotExist) {
		return session, AddressError{fmt.Errorf("address %s has no port; write it as %[1]s:5004", source)}
	}

	if session, err = sdpfile.Read(source); err != nil && info != nil && info.Mode()&os.ModeNamedPipe != 0 {
		err = fmt.Errorf("%w; if it is a capture, save it to a file, as that is read twice", err)
	}
	return session, err
}

// Addressed returns the streams that can be listened to.
func Addressed(source string, streams []sdpfile.Stream) ([]sdpfile.Stream, error) {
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

// OpenCapture returns nil if the source is not a capture.
func OpenCapture(source string) (_ *capture.File, closeFile func()) {
	if info, err := os.Stat(source); err != nil || !info.Mode().IsRegular() { // opening a pipe would use it up
		return nil, nil
	}
	f, err := os.Open(source)
	if err != nil {
		return nil, nil
	}
	file, ok := capture.InFile(f)
	if !ok {
		_ = f.Close()
		return nil, nil
	}
	return file, func() { _ = f.Close() }
}

// ListenToCamera is [Listen] for the streams of an RTSP source. Closing the listener closes the camera.
func ListenToCamera(camera *rtsp.Camera, streams []sdpfile.Stream) (*Listener, error) {
	l, err := Listen(camera.Network(), streams, transport.Config{})
	if err != nil {
		camera.Close()
		return nil, err
	}
	l.camera = camera.String()
	return l, nil
}
