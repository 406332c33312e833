package trace

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

type irttFile struct {
	RoundTrips []struct {
		Seqno      int32
		Timestamps struct {
			Client struct {
				Send struct{ Wall, Monotonic *time.Duration }
			}
		}
		Delay struct{ RTT, Receive *time.Duration }
	} `json:"round_trips"`
}

// parseIRTT takes the delay from server to client where the server stamped its
// replies, and otherwise the round trip.
func parseIRTT(lines []string) ([]Packet, error) {
	var file irttFile
	if err := json.Unmarshal([]byte(strings.Join(lines, "\n")), &file); err != nil {
		return nil, fmt.Errorf("it is not valid JSON from irtt: %w", err)
	}
	if len(file.RoundTrips) == 0 {
		return nil, errors.New("it is JSON, but has no round_trips as that of irtt client -o does")
	}
	oneWay := true
	for _, r := range file.RoundTrips {
		oneWay = oneWay && (r.Delay.RTT == nil || r.Delay.Receive != nil)
	}
	packets := make([]Packet, len(file.RoundTrips))
	for i, r := range file.RoundTrips {
		send, delay := r.Timestamps.Client.Send.Monotonic, r.Delay.RTT
		if send == nil {
			send = r.Timestamps.Client.Send.Wall
		}
		if oneWay {
			delay = r.Delay.Receive
		}
		if send == nil || send.Abs() > maxTime || delay != nil && delay.Abs() > maxTime/4 {
			return nil, fmt.Errorf("round trip %d has no send time, or a time that is out of range", r.Seqno)
		}
		packets[i] = Packet{Seq: int64(r.Seqno), Send: *send, Recv: Never}
		if delay != nil {
			packets[i].Recv = *send + *delay
		}
	}
	return packets, nil
}
