package trace

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	pingReply = regexp.MustCompile(`(?i)icmp_[sr]eq\s*=\s*(\d+).*\s\pL+\s*[=<]\s*(\d+(?:[.,]\d+)?)\s*ms`)
	pingStamp = regexp.MustCompile(`^\W*?\[\s*(\d+(?:[.,]\d+)?)\s*\]`)
	// windowsReply matches in any language, and over IPv6, where there is no TTL.
	windowsReply = regexp.MustCompile(`(?i)\d\s?:\s.*\pL\s?[=<]\s?\d+\s?(ms|мс)(\s+TTL=\d+)?\s*$`)

	errWindowsPing = errors.New("it seems to be from Windows' ping, which does not say when each probe was sent; use ping -D under WSL or Linux, or irtt")
)

func isPing(line string) bool {
	line = strings.ToLower(line)
	return strings.Contains(line, "icmp_seq") && strings.Contains(line, "=") || strings.Contains(line, "icmp_req=")
}

// parsePing takes each reply's round trip as its delay. Requests that got no
// reply show as gaps in the numbering.
func parsePing(lines []string) ([]Packet, error) {
	var packets []Packet
	for i, line := range lines {
		reply := pingReply.FindStringSubmatch(line)
		if reply == nil || strings.Contains(strings.ToUpper(line), "DUP!") {
			continue
		}
		stamp := pingStamp.FindStringSubmatch(line)
		if stamp == nil {
			return nil, fmt.Errorf("line %d is a reply with no time stamp; run ping with -D", i+1)
		}
		seq, seqErr := strconv.ParseInt(reply[1], 10, 32)
		recv, recvErr := time.ParseDuration(strings.Replace(stamp[1], ",", ".", 1) + "s")
		rtt, rttErr := time.ParseDuration(strings.Replace(reply[2], ",", ".", 1) + "ms")
		if errors.Join(seqErr, recvErr, rttErr) != nil || recv > maxTime || rtt > MaxLength {
			return nil, fmt.Errorf("line %d has a number that is out of range", i+1)
		}
		packets = append(packets, Packet{Seq: seq, Send: recv - rtt, Recv: recv})
	}
	return orderProbes(packets), nil
}

// orderProbes mends the send times that ping's rounding of long round trips has
// put out of order, which would otherwise show as loss.
func orderProbes(packets []Packet) []Packet {
	for i := 1; i < len(packets); i++ {
		if p, before := &packets[i], packets[i-1]; p.Seq == before.Seq+1 && p.Send <= before.Send && before.Send-p.Send < time.Second {
			p.Send = before.Send + time.Microsecond
		}
	}
	return packets
}
