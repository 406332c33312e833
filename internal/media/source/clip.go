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

// In the built-in clip a ball hops along a xylophone and back, and strikes a bar once a second.
// A person sees the strike coming, and so can judge lip sync. A program finds it too: the
// picture is dark but for a flash, and the sound is silent but for a note, which start together.
const (
	clipLength            = 10 * time.Second
	clipFrame, clipBlock  = 40 * time.Millisecond, 20 * time.Millisecond
	firstStrike           = 400 * time.Millisecond
	flashLength           = 120 * time.Millisecond
	noteLength            = 360 * time.Millisecond
	clipRate              = 44100 // which has a static payload type, so a receiver needs no SDP
	clipWidth, clipHeight = 320, 240
)

// bars are a pentatonic scale. Up it and down again is ten strikes, so the clip loops without a jump.
var bars = [...]struct {
	hertz  float64
	colour color.RGBA
}{
	{523.25, color.RGBA{255, 123, 114, 255}},
	{587.33, color.RGBA{255, 166, 87, 255}},
	{659.26, color.RGBA{240, 208, 96, 255}},
	{783.99, color.RGBA{104, 211, 130, 255}},
	{880.00, color.RGBA{108, 182, 255, 255}},
	{1046.5, color.RGBA{200, 160, 255, 255}},
}

// lastStrike returns the bar that was last struck at a time, and how long before.
func lastStrike(t time.Duration) (bar int, since time.Duration) {
	t = (t + clipLength - firstStrike) % clipLength
	n := int(t / time.Second)
	return min(n, 2*(len(bars)-1)-n), t % time.Second
}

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

// clipSound is a struck wooden bar: a tone that dies away, and an overtone two octaves up that dies sooner.
func clipSound(t time.Duration) []byte {
	data := make([]byte, 2*clipRate*clipBlock/time.Second)
	bar, since := lastStrike(t)
	for i := 0; since < noteLength && i < len(data)/2; i++ {
		age := since.Seconds() + float64(i)/clipRate
		phase := 2 * math.Pi * bars[bar].hertz * age
		tone := 0.5*math.Exp(-age/0.1)*math.Sin(phase) + 0.12*math.Exp(-age/0.02)*math.Sin(4*phase)
		envelope := min(age/0.001, 1-age/noteLength.Seconds()) // neither end clicks
		binary.BigEndian.PutUint16(data[2*i:], uint16(int16(math.MaxInt16*envelope*tone)))
	}
	return data
}

func clipPicture(t time.Duration) []byte {
	const pitch, barWidth, barTop, barHeight, radius, hop = 48, 40, 192, 16, 11, 160
	centre := func(bar int) int { return (clipWidth-pitch*(len(bars)-1))/2 + pitch*bar }
	night, white := color.RGBA{16, 22, 34, 255}, color.RGBA{255, 255, 255, 255}
	struck, since := lastStrike(t)
	next, _ := lastStrike(t + time.Second)

	backdrop, ball := night, white
	if since < flashLength {
		backdrop, ball = blend(bars[struck].colour, white, 0.4), night
	}
	img := image.NewRGBA(image.Rect(0, 0, clipWidth, clipHeight))
	draw.Draw(img, img.Rect, image.NewUniform(backdrop), image.Point{}, draw.Src)
	for i, bar := range bars {
		light := 0.35
		if i == struck {
			light = max(light, 1-since.Seconds())
		}
		place := image.Rect(centre(i)-barWidth/2, barTop, centre(i)+barWidth/2, barTop+barHeight)
		draw.Draw(img, place, image.NewUniform(blend(night, bar.colour, light)), image.Point{}, draw.Src)
	}
	flown := since.Seconds() // of the way to the next bar
	x := float64(centre(struck)) + flown*float64(centre(next)-centre(struck))
	drawDisc(img, x, barTop-radius-4*hop*flown*(1-flown), radius, ball)

	var b bytes.Buffer
	_ = jpeg.Encode(&b, img, &jpeg.Options{Quality: 85}) // a bytes.Buffer takes every write
	return b.Bytes()
}

// drawDisc draws with a soft edge, so that the disc moves by less than a pixel.
func drawDisc(img *image.RGBA, x, y, radius float64, c color.RGBA) {
	for row := int(y - radius - 1); row <= int(y+radius+1); row++ {
		for column := int(x - radius - 1); column <= int(x+radius+1); column++ {
			covered := radius + 0.5 - math.Hypot(float64(column)+0.5-x, float64(row)+0.5-y)
			img.SetRGBA(column, row, blend(img.RGBAAt(column, row), c, min(max(covered, 0), 1)))
		}
	}
}

// blend returns the colour that is a share of the way from one to another.
func blend(from, to color.RGBA, share float64) color.RGBA {
	mix := func(a, b uint8) uint8 { return uint8(float64(a) + share*(float64(b)-float64(a))) }
	return color.RGBA{mix(from.R, to.R), mix(from.G, to.G), mix(from.B, to.B), 255}
}
