package receiver

import (
	"errors"
	"fmt"
	"time"

	"github.com/avsync/avsync/internal/matroska"
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/payload"
	"github.com/avsync/avsync/internal/record"
	"github.com/avsync/avsync/playout"
)

// picture is the track that a stream of video is recorded to.
type picture struct {
	track       *record.Video
	depacketize payload.Depacketizer
}

// record writes a frame that has no renderer, stamped with when it was played.
// It returns only errors that end the recording.
func (s *stream) record(file *matroska.Writer, at time.Duration, f playout.Frame, warn func(string)) error {
	if s.unusable || s.format.Codec == "" || s.format.Codec == "CN" { // sound may follow comfort noise
		return nil
	}
	if s.picture == nil {
		depacketize, err := payload.NewDepacketizer(s.format)
		if err != nil {
			s.giveUp(err, warn)
			return nil
		}
		s.picture = &picture{record.NewVideo(file, s.format), depacketize}
	}
	frame, err := s.picture.depacketize(f.Packets)
	if err != nil || f.Packets[0].PayloadType != s.format.PayloadType {
		s.undecodable++
		return nil //nolint:nilerr // a bad frame does not end the recording
	}
	if f.Late && s.format.Codec == media.JPEG { // no other frame depends on it
		return nil
	}
	if err = s.picture.track.Write(at, frame); errors.Is(err, matroska.ErrTooManyTracks) {
		s.giveUp(err, warn)
		return nil
	}
	return err
}

func (s *stream) giveUp(cause error, warn func(string)) {
	s.picture, s.unusable = nil, true
	warn(fmt.Sprintf("stream %08x is only measured: %v", s.ssrc, cause))
}
