package transcode

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/pion/webrtc/v3/pkg/media/ivfreader"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
)

// Video makes VP8, with a key frame each second, of JPEG or H.264. Frames keep their PTS, to the millisecond.
type Video struct {
	*process
	format media.Format
	broken bool // frames are left out until the next key frame
}

// NewVideo starts a conversion, which calls out from a goroutine of its own.
func NewVideo(f media.Format, out func(media.Frame)) (*Video, error) {
	if err := need("libvpx"); err != nil {
		return nil, err
	}
	asTheyCome := "-vsync passthrough"
	if has("-fps_mode") {
		asTheyCome = "-fps_mode passthrough"
	}
	// IVF, both ways, is the plainest container that has times.
	v := &Video{format: f, broken: true, process: start("-threads 1 -f ivf -i pipe:0 -copyts "+asTheyCome+" -enc_time_base 1/1000"+
		" -vf scale=out_range=tv,format=yuv420p -c:v libvpx -deadline realtime -cpu-used 8 -lag-in-frames 0 -b:v 3M -crf 10 -qmin 4"+
		" -force_key_frames expr:if(isnan(prev_forced_t),1,gte(t,prev_forced_t+1)) -f ivf", 25, func(r io.Reader) error { return readIVF(r, out) })}
	header := append([]byte("DKIF\x00\x00\x20\x00"), map[media.Codec]string{media.JPEG: "MJPG", media.H264: "H264"}[f.Codec]...)
	v.write(append(binary.LittleEndian.AppendUint32(append(header, 0, 0, 0, 0), 1000), 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0))
	return v, nil
}

// Write takes the next frame in decode order. It reports false if that is left out.
func (v *Video) Write(f media.Frame) bool {
	if v.broken && !f.Key {
		return false
	}
	data := f.Data
	if v.format.Codec == media.H264 {
		v.format = payload.WithParameterSets(v.format, data)
		data = payload.AnnexB(v.format, f)
	}
	header := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(nil, uint32(len(data))), uint64(f.PTS.Round(time.Millisecond).Milliseconds()))
	v.broken = !v.write(append(header, data...))
	return !v.broken
}

func readIVF(r io.Reader, out func(media.Frame)) error {
	frames, header, err := ivfreader.NewWith(r)
	if err == nil && header.TimebaseDenominator != 1000*header.TimebaseNumerator {
		err = fmt.Errorf("it counts time in %d/%d s", header.TimebaseNumerator, header.TimebaseDenominator)
	}
	for err == nil {
		var (
			data []byte
			info *ivfreader.IVFFrameHeader
		)
		if data, info, err = frames.ParseNextFrame(); err == nil {
			out(media.Frame{PTS: time.Duration(info.Timestamp) * time.Millisecond, Key: payload.IsVP8Key(data), Data: data})
		}
	}
	return err
}
