package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/sdpfile"
	"github.com/avsync/avsync/internal/session/srtp"
)

// formatFlags says what the source does not.
type formatFlags struct {
	SDP         string   `name:"sdp" help:"Take a capture's formats and keys from this file." placeholder:"FILE"`
	Format      []string `help:"Say what a payload type is. May be repeated." placeholder:"96=L24/48000/2" sep:"none"`
	SRTPKeyFile string   `name:"srtp-key-file" help:"Decrypt SRTP with the key in this file." placeholder:"F"`
}

// apply puts the formats and the key before the streams' own.
func (f formatFlags) apply(streams []sdpfile.Stream, warn func(string)) error {
	for _, text := range f.Format {
		format, err := sdpfile.ParseFormat(text)
		if err != nil {
			return cli.Usagef("--format %q: %w", text, err)
		}
		for i, s := range streams {
			if j := slices.IndexFunc(s.Formats, func(o media.Format) bool { return o.PayloadType == format.PayloadType }); j >= 0 {
				if s.Formats[j] = format; j == 0 {
					streams[i].Kind = format.Kind
				}
			} else if s.Kind == "" {
				streams[i].Formats = append(streams[i].Formats, format)
			}
		}
		if !slices.ContainsFunc(streams, func(s sdpfile.Stream) bool { _, ok := s.Format(format.PayloadType); return ok }) {
			warn(fmt.Sprintf("--format %s is not used, as no stream has payload type %d; --check lists them", text, format.PayloadType))
		}
	}
	if f.SRTPKeyFile == "" {
		return nil
	}
	key, err := srtp.ReadKey(f.SRTPKeyFile)
	if err != nil {
		return err
	}
	for i, s := range streams {
		streams[i].Keys = nil
		streams[i].AddKeys(append([]srtp.Key{key}, s.Keys...)...)
	}
	return nil
}

// needKeys refuses streams that can only be measured, unless the flags show that figures are wanted.
func (c *command) needKeys(streams []sdpfile.Stream) error {
	if c.Output.Report != "" || c.Output.HTML != "" || c.Web.Web != "" {
		return nil
	}
	for _, s := range streams {
		if s.Encrypted && len(s.Keys) == 0 {
			return fmt.Errorf("the %s is encrypted (SRTP), and its description has no key; give --srtp-key-file, or --report to measure it", s.Kind)
		}
	}
	return nil
}

func printStreams(w io.Writer, streams []sdpfile.Stream) error {
	for _, s := range streams {
		if _, err := fmt.Fprintln(w, usertext.Printable(describe(s))); err != nil {
			return err
		}
	}
	return nil
}

func describe(s sdpfile.Stream) string {
	where := s.Addr.String()
	switch {
	case s.Addr.Port() == 0:
		where = "(no port)"
	case !s.Addr.IsValid():
		where = fmt.Sprintf("(no address):%d", s.Addr.Port())
	}
	var parts []string
	for _, f := range s.Formats {
		name := strings.TrimSuffix(strings.TrimSuffix(fmt.Sprintf("%s/%d/%d", cmp.Or(f.Codec, "unknown"), f.ClockRate, f.Channels), "/0"), "/0")
		if parts = append(parts, fmt.Sprintf("%s as type %d", name, f.PayloadType)); !receiver.Plays(f) && !f.Codec.Repairs() {
			parts[len(parts)-1] += " (measured only)"
		}
	}
	add := func(wanted bool, text string) {
		if wanted {
			parts = append(parts, text)
		}
	}
	add(len(s.Formats) == 0, "any format that is recognised")
	add(len(s.Sources) > 0, "from "+strings.Trim(fmt.Sprint(s.Sources), "[]"))
	add(s.RTCP == s.Addr, "RTCP on the same port")
	add(s.RTCP != s.Addr && s.RTCP != sdpfile.NewStream(s.Addr).RTCP, fmt.Sprint("RTCP on ", s.RTCP))
	add(s.NACK, "NACK")
	add(s.Redundancy != "", "redundant in group "+s.Redundancy)
	add(s.MediaClock != nil, "media clock")
	add(len(s.Keys) > 0, "SRTP")
	add(s.Encrypted && len(s.Keys) == 0, "SRTP with no key")
	return fmt.Sprintf("%s %s %s", cmp.Or(s.Kind, "unknown"), where, strings.Join(parts, ", "))
}
