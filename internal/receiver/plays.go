package receiver

import (
	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

// Plays reports whether a format can be heard or recorded. Any other is only measured.
func Plays(f media.Format) bool {
	_, err := payload.NewDepacketizer(f)
	return err == nil || decodableSound(f) || isCoded(f) || f.Codec == "CN"
}

func carriesMedia(f media.Format) bool { return f.Codec != "CN" && Plays(f) }
