package interop

import (
	"math"
	"regexp"
	"slices"
	"strconv"
)

// clipInputs makes ffmpeg read a picture that flashes and a sound that beeps, together, once a second.
const clipInputs = ` -f lavfi -i color=black:s=320x240:r=25,drawbox=c=white:t=fill:enable='between(mod(n,25),10,12)'` +
	` -f lavfi -i aevalsrc='0.6*sin(2*PI*1000*t)*between(mod(t,1),0.4,0.52)':s=48000 `

const (
	ffmpeg = "ffmpeg -nostdin -hide_banner "
	h264   = " -c:v libx264 -preset ultrafast -tune zerolatency -g 25 -pix_fmt yuv420p "
	mjpeg  = " -c:v mjpeg -huffman default -pix_fmt yuvj420p "
)

// makeClip writes 6 s of the clip with the given ffmpeg output options.
func (r rig) makeClip(output string) {
	r.Helper()
	r.run(ffmpeg + clipInputs + "-t 6 " + output)
}

// onsets decodes a file with ffmpeg and returns when its flashes and beeps start, in seconds.
func (r rig) onsets(file string) (flashes, beeps []float64) {
	r.Helper()
	out := r.run(ffmpeg + "-nostats -copyts -i " + file + " -vf blackdetect=d=0.3:pix_th=0.4 -af silencedetect=n=-20dB:d=0.3 -fps_mode passthrough -f null -")
	find := func(pattern string) (times []float64) {
		for _, m := range regexp.MustCompile(pattern+`: ?([0-9.]+)`).FindAllStringSubmatch(out, -1) {
			t, _ := strconv.ParseFloat(m[1], 64)
			times = append(times, t)
		}
		return times[:max(len(times)-1, 0)] // the last is the end of the file
	}
	flashes, beeps = find("black_end"), find("silence_end")
	if len(flashes) < 2 || len(beeps) < 2 {
		r.Fatalf("%s has %d flashes and %d beeps:\n%s", file, len(flashes), len(beeps), out)
	}
	return flashes, beeps
}

// lipSync returns the median time by which a file's flashes follow its beeps, in milliseconds.
func (r rig) lipSync(file string) float64 {
	r.Helper()
	flashes, beeps := r.onsets(file)
	return r.medianOffset(file, flashes, beeps, 1000)
}

// medianOffset is that of flashes after the beeps near them, in milliseconds. Their own unit is scale milliseconds.
func (r rig) medianOffset(where string, flashes, beeps []float64, scale float64) float64 {
	r.Helper()
	var offsets []float64
	for _, flash := range flashes {
		for _, beep := range beeps {
			if scale*math.Abs(flash-beep) < 500 {
				offsets = append(offsets, scale*(flash-beep))
			}
		}
	}
	if len(offsets) == 0 {
		r.Fatalf("no flash of %v is near a beep of %v", flashes, beeps)
	}
	slices.Sort(offsets)
	r.Logf("%s: picture after sound by %.1f ms", where, offsets)
	return offsets[len(offsets)/2]
}
