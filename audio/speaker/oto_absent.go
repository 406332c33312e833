//go:build !(windows || (darwin && (arm64 || cgo)) || (alsa && cgo))

package speaker

import (
	"io"

	"github.com/avsync/avsync/audio"
)

// openOto is nil, as this build has no oto.
var openOto func(audio.Format, io.Reader) (device, error)
