package rtsp

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/session/sdpfile"
)

// readDescription returns the first audio and the first video format of a camera's SDP, and a plain
// SDP of those two for gortsplib, which refuses a camera for a fault in any section, even one that is not played.
func readDescription(sdp []byte) (formats []media.Format, plain []byte, _ error) {
	sections := [][]string{nil}
	for _, line := range usertext.Lines(sdp) {
		if line = strings.Trim(line, " \t\r\x00"); strings.HasPrefix(line, "m=") {
			sections = append(sections, nil)
		}
		sections[len(sections)-1] = append(sections[len(sections)-1], line)
	}
	lines := append([]string{"v=0", "o=- 0 0 IN IP4 0.0.0.0", "s=-", "t=0 0"}, starting(sections[0], "a=control:rtsp", "a=key-mgmt:")...)
	cause := errors.New("it describes no audio or video")
	// A section that is sendonly is the camera's loudspeaker (ONVIF), unless it marks all so.
	hasOutput := slices.ContainsFunc(sections[1:], func(s []string) bool { return !slices.Contains(s, "a=sendonly") })
	for _, section := range sections[1:] {
		if len(starting(section, "m=audio", "m=video")) == 0 || hasOutput && slices.Contains(section, "a=sendonly") {
			continue
		}
		f, protocol, err := readSection(section)
		if err != nil {
			cause = err
		}
		if err != nil || slices.ContainsFunc(formats, func(o media.Format) bool { return o.Kind == f.Kind }) {
			continue
		}
		formats, lines = append(formats, f), append(lines, fmt.Sprintf("m=%s 0 %s %d", f.Kind, protocol, f.PayloadType))
		if _, static := payload.Static(f.PayloadType); !static {
			lines = append(lines, fmt.Sprintf("a=rtpmap:%d opaque/%d", f.PayloadType, f.ClockRate))
		}
		lines = append(lines, starting(section, "a=control:", "a=key-mgmt:")...)
	}
	if len(formats) == 0 {
		return nil, nil, cause
	}
	return formats, []byte(strings.Join(lines, "\r\n") + "\r\n"), nil
}

// readSection returns the first format of a media section.
func readSection(section []string) (f media.Format, protocol string, _ error) {
	session, err := sdpfile.Parse([]byte(strings.Join(starting(section, "m=", "a=rtpmap", "a=fmtp"), "\n")))
	if err != nil {
		return f, "", err
	}
	stream := session.Streams[0]
	if f = stream.Formats[0]; f.ClockRate == 0 || f.Kind != media.Audio && f.Kind != media.Video {
		return f, "", fmt.Errorf("it does not say what payload type %d is", f.PayloadType)
	}
	for _, line := range starting(section, fmt.Sprintf("a=fmtp:%d ", f.PayloadType)) {
		f.Parameters = strings.Join(strings.Fields(usertext.Printable(line))[1:], "")
	}
	if stream.Encrypted {
		return f, "RTP/SAVP", nil
	}
	return f, "RTP/AVP", nil
}

// starting returns the lines that have one of some prefixes.
func starting(lines []string, prefixes ...string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		return !slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(line, prefix) })
	})
}
