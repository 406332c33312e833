//go:build !(windows || (darwin && (arm64 || cgo)) || (alsa && cgo))

package speaker

import (
	"errors"
	"io"
	"runtime"

	"github.com/avsync/avsync/audio"
)

func openDevice(audio.Format, io.Reader) (device, error) {
	if runtime.GOOS == "darwin" {
		return nil, errors.New("this build has no speaker; build with CGO_ENABLED=1")
	}
	return nil, errors.New("this build has no speaker; install libasound2-dev and build with -tags alsa")
}
