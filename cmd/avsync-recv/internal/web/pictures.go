package web

import (
	"encoding/binary"
	"net/http"
	"time"
)

// pictureTimeout is how long a page may take to accept one picture.
const pictureTimeout = 15 * time.Second

// pictures streams JPEG to a page for as long as it reads. Each picture
// follows its timestamp and its length, both of 32 bits and big-endian.
func (s *Server) pictures(w http.ResponseWriter, r *http.Request) {
	pictures, stop, err := s.cfg.Hub.WatchJPEG(s.cfg.MaxViewers)
	if err != nil {
		w.Header().Set("Retry-After", "5")
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	defer stop()
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold pictures back
	for response := http.NewResponseController(w); response.Flush() == nil && r.Method != http.MethodHead; {
		select {
		case <-r.Context().Done():
			return
		case p := <-pictures:
			// Flush finds out if any of these fails.
			_ = response.SetWriteDeadline(time.Now().Add(pictureTimeout))
			_ = binary.Write(w, binary.BigEndian, [2]uint32{p.Timestamp, uint32(len(p.Data))})
			_, _ = w.Write(p.Data)
		}
	}
}
