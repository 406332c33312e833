package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/session/sap"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/transport"
)

const (
	announcedPrefix = "sap:"
	// listLength covers the 30 s between the announcements of AES67 devices.
	listLength = 35 * time.Second
)

func isAnnounced(source string) bool { return strings.HasPrefix(source, announcedPrefix) }

func list(ctx context.Context, network transport.Network, cfg transport.Config, length time.Duration, stdout io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(length, listLength))
	defer cancel()
	outcome := errors.New("no session was announced; try --iface, or a longer --duration")
	err := sap.Listen(ctx, network, cfg, func(s sdpfile.Session) bool {
		_, outcome = fmt.Fprintln(stdout, usertext.Printable(announcedPrefix+s.Title))
		for _, stream := range s.Streams {
			fmt.Fprintln(stdout, " ", usertext.Printable(describe(stream)))
		}
		return outcome == nil
	})
	return cmp.Or(err, outcome)
}

// awaitAnnouncement returns the first session with the source's name, in any letter case. It waits for length, unless that is 0.
func awaitAnnouncement(ctx context.Context, network transport.Network, cfg transport.Config, source string, length time.Duration, say func(string)) (found sdpfile.Session, _ error) {
	if length > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, length)
		defer cancel()
	}
	name := strings.Join(strings.Fields(strings.TrimPrefix(source, announcedPrefix)), " ")
	say(fmt.Sprintf("waiting for %q to be announced", name))
	outcome := fmt.Errorf("%q was not announced; --list shows what is", name)
	err := sap.Listen(ctx, network, cfg, func(s sdpfile.Session) bool {
		if strings.EqualFold(strings.Join(strings.Fields(s.Title), " "), name) {
			found, outcome = s, nil
		}
		return outcome != nil
	})
	return found, cmp.Or(err, outcome)
}
