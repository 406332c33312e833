package source

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"io"
	"math"
	"time"

	"github.com/avsync/avsync/internal/media"
)

// The built-in clip has a flash and a 1 kHz beep that start together once a second.
const (
	clipLength            = 10 * time.Second
	clipFrame, clipBlock  = 40 * time.Millisecond, 20 * time.Millisecond
	flashStart, flashEnd  = 400 * time.Millisecond, 520 * time.Millisecond
	clipRate              = 44100 // which has a static payload type, so a receiver needs no SDP
	clipWidth, clipHeight = 320, 240
)

func flashing(t time.Duration) bool { return t%time.Second >= flashStart && t%time.Second < flashEnd }

func openClip() (*container, error) {
	return &container{close: func() error { return nil }, tracks: []track{
		{format: media.Format{Kind: media.Audio, Codec: media.L16, ClockRate: clipRate, Channels: 1}, next: generate(clipBlock, clipSound)},
		{format: videoFormat(media.JPEG), next: generate(clipFrame, clipPicture)},
	}}, nil
}

func generate(step time.Duration, frameAt func(time.Duration) []byte) func() (media.Frame, error) {
	t := -step
	return func() (media.Frame, error) {
		if t += step; t >= clipLength {
			return media.Frame{}, io.EOF
		}
		return media.Frame{PTS: t, DTS: t, Duration: step, Key: true, Data: frameAt(t)}, nil
	}
}

func clipSound(t time.Duration) []byte {
	data := make([]byte, 2*clipRate*clipBlock/time.Second)
	for i := 0; flashing(t) && i < len(data)/2; i++ {
		binary.BigEndian.PutUint16(data[2*i:], uint16(int16(0.6*math.MaxInt16*math.Sin(2*math.Pi*1000*float64(i)/clipRate))))
	}
	return data
}

// clipPicture is dark or white, with a bar that sweeps across once a second so that uneven playout shows.
func clipPicture(t time.Duration) []byte {
	img := image.NewRGBA(image.Rect(0, 0, clipWidth, clipHeight))
	background := image.Black
	if flashing(t) {
		background = image.White
	}
	draw.Draw(img, img.Rect, background, image.Point{}, draw.Src)
	x := int(clipWidth * (t % time.Second) / time.Second)
	draw.Draw(img, image.Rect(x, clipHeight-24, x+12, clipHeight-8), image.NewUniform(color.RGBA{0, 160, 255, 255}), image.Point{}, draw.Src)
	var b bytes.Buffer
	_ = jpeg.Encode(&b, img, nil) // a bytes.Buffer takes every write
	return b.Bytes()
}
