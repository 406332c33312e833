package avsync

import (
	"context"
	"fmt"

	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/rtsp"
)

// RTSPConfig says how to reach a camera or a server. The zero value works. A user and a password go in the URL.
type RTSPConfig struct {
	// Transport is "udp" or "tcp". By default UDP is tried first.
	Transport string
	// Fingerprint, if not empty, is the SHA-256 in hexadecimal of the one certificate to trust
	// for rtsps://, such as a camera's own. By default the system's authorities are trusted.
	Fingerprint string
}

func (c RTSPConfig) resolve(warn func(string)) rtsp.Config {
	return rtsp.Config{Transport: c.Transport, Fingerprint: c.Fingerprint, Warn: warn}
}

// watch is [Open] for an RTSP URL.
func watch(ctx context.Context, url string, cfg Config) (*Receiver, error) {
	camera, err := rtsp.Open(ctx, url, cfg.RTSP.resolve(cfg.Warn))
	if err != nil {
		return nil, fmt.Errorf("avsync: %w", err)
	}
	l, err := receiver.ListenToCamera(camera, camera.Streams())
	if err != nil {
		return nil, fmt.Errorf("avsync: %w", err)
	}
	return listen(l, cfg)
}
