//go:build windows || (darwin && (arm64 || cgo)) || (alsa && cgo)

package speaker

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/hajimehoshi/oto/v2"

	"github.com/avsync/avsync/audio"
)

type otoDevice struct {
	context *oto.Context
	player  oto.Player
}

var opened atomic.Bool

var openOto = openDevice

func openDevice(f audio.Format, r io.Reader) (device, error) {
	if opened.Swap(true) {
		return nil, errors.New("the speaker has been opened before; keep that one, and use a Mixer")
	}
	context, ready, err := oto.NewContextWithOptions(&oto.NewContextOptions{
		SampleRate: f.Rate, ChannelCount: f.Channels, Format: oto.FormatSignedInt16LE, BufferSize: deviceBuffer,
	})
	if err == nil {
		select {
		case <-ready:
			err = context.Err() // this is where a missing device shows
		case <-time.After(5 * time.Second):
			err = errors.New("it did not answer in 5s")
		}
	}
	if err != nil {
		return nil, fmt.Errorf("connect a sound device, or start the sound server (%.160w)", err)
	}
	player := context.NewPlayer(r)
	player.(oto.BufferSizeSetter).SetBufferSize(size(f, playerBuffer))
	player.Play()
	return otoDevice{context, player}, nil
}

func (d otoDevice) buffered() int { return d.player.UnplayedBufferSize() }

func (d otoDevice) err() error { return cmp.Or(d.context.Err(), d.player.Err()) }

func (d otoDevice) close() error { return d.player.Close() }
