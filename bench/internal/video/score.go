package video

import "time"

// Score is what a viewer sees.
type Score struct {
	// Decodable is the share of frames that are whole, as are all since their key frame.
	Decodable float64
	// Freezes is how many there are in a minute, and Judder the share of pictures that come over half a frame off their pace.
	Freezes, Judder float64
	// Delay is the mean time from capture until a decodable frame is shown.
	Delay time.Duration
}

// freeze is the wait between two pictures that WebRTC's statistics count as one.
const freeze = max(3*frameInterval, frameInterval+150*time.Millisecond)

// Score scores what a buffer made of the stream.
func (s *Stream) Score(out []Output) Score {
	var (
		shown, freezes, uneven int
		delays                 time.Duration
		last                   = Output{frame: -1}
	)
	for _, o := range out {
		if o.packets != s.sizes[o.frame] || o.frame <= last.frame || o.frame%keyInterval != 0 && o.frame != last.frame+1 {
			continue
		}
		switch wait := o.at - last.at; {
		case shown == 0:
		case wait >= freeze:
			freezes++
		case (wait - frameInterval).Abs() > frameInterval/2:
			uneven++
		}
		shown, delays, last = shown+1, delays+o.at-captured(o.frame), o
	}
	length := captured(len(s.sizes))
	if length-last.at >= freeze {
		freezes++
	}
	return Score{
		Decodable: float64(shown) / float64(len(s.sizes)), Freezes: float64(freezes) / length.Minutes(),
		Judder: float64(uneven) / float64(max(shown, 1)), Delay: delays / time.Duration(max(shown, 1)),
	}
}
