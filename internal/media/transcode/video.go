package transcode

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"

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

// readIVF reads frames until r fails. pion/webrtc has a reader too, but the root package must not need that module.
func readIVF(r io.Reader, out func(media.Frame)) error {
	const maxFrame = 64 << 20
	var file struct {
		_           [16]byte
		Rate, Scale uint32
		_           [8]byte
	}
	if err := binary.Read(r, binary.LittleEndian, &file); err != nil {
		return err
	}
	if file.Rate != 1000*file.Scale {
		return fmt.Errorf("it counts time in %d/%d s", file.Scale, file.Rate)
	}
	for {
		var frame struct {
			Size         uint32
			Milliseconds int64
		}
		if err := binary.Read(r, binary.LittleEndian, &frame); err != nil {
			return err
		}
		if frame.Size > maxFrame {
			return fmt.Errorf("it has a frame of %d bytes", frame.Size)
		}
		data := make([]byte, frame.Size)
		if _, err := io.ReadFull(r, data); err != nil {
			return err
		}
		out(media.Frame{PTS: time.Duration(frame.Milliseconds) * time.Millisecond, Key: payload.IsVP8Key(data), Data: data})
	}
}
