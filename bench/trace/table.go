package trace

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/avsync/avsync/bench/internal/sheet"
)

// timeColumn is a column of times, in the unit that its heading ends with.
type timeColumn struct {
	index int // negative if there is no such column
	unit  time.Duration
}

var units = map[string]time.Duration{"ns": time.Nanosecond, "us": time.Microsecond, "ms": time.Millisecond, "s": time.Second}

func findTimes(header []string, name string) timeColumn {
	for i, heading := range header {
		if unit, ok := strings.CutPrefix(heading, name); ok && units[unit] != 0 {
			return timeColumn{i, units[unit]}
		}
	}
	return timeColumn{index: -1}
}

// maxTime leaves room to subtract any two times, and reaches Unix times until 2096.
const maxTime = 4e18

// read returns the time in a row, or Never if the cell is empty or says that there is none.
func (c timeColumn) read(s *sheet.Sheet, row sheet.Row) (time.Duration, error) {
	if row.Blank(c.index) || strings.EqualFold(row.Cells[c.index], "lost") {
		return Never, nil
	}
	n, err := s.Number(row, c.index)
	switch {
	case err != nil:
		return 0, err
	case math.Abs(n.Float())*float64(c.unit) > maxTime:
		return 0, s.Errorf(row, c.index, "is too large for that unit")
	case n.Precision*float64(c.unit) > float64(10*time.Second):
		return 0, s.Errorf(row, c.index, "has lost its last digits; format the column as a plain number and save it again")
	}
	return time.Duration(n.Whole)*c.unit + time.Duration(math.Round(n.Fraction*float64(c.unit))), nil
}

func parseTable(lines []string) ([]Packet, error) {
	s, err := sheet.Parse(lines, func(header []string) bool {
		return findTimes(header, "send").index >= 0 && max(findTimes(header, "recv").index, findTimes(header, "delay").index) >= 0
	})
	if errors.Is(err, sheet.ErrNoHeader) {
		return nil, errors.New("it is not the output of ping -D or irtt, and has no header such as seq,send_us,recv_us")
	}
	if err != nil {
		return nil, err
	}
	seq, send, recv := slices.Index(s.Header, "seq"), findTimes(s.Header, "send"), findTimes(s.Header, "recv")
	relative := recv.index < 0
	if relative {
		recv = findTimes(s.Header, "delay")
	}
	// Thousands of seconds or milliseconds are rarer than thousandths.
	s.PreferDecimal = min(send.unit, recv.unit) >= time.Millisecond

	packets := make([]Packet, len(s.Rows))
	for i, row := range s.Rows {
		p := Packet{Seq: int64(i)}
		if seq >= 0 {
			if p.Seq, err = s.Integer(row, seq); err != nil {
				return nil, err
			}
		}
		if p.Send, err = send.read(s, row); err != nil {
			return nil, err
		}
		if p.Send == Never {
			return nil, fmt.Errorf("line %d has no send time", row.Line)
		}
		if p.Recv, err = recv.read(s, row); err != nil {
			return nil, err
		}
		packets[i] = p
	}
	// -1 is a common way to write a loss, unless other values are negative too.
	signed := slices.ContainsFunc(packets, func(p Packet) bool { return p.Recv < 0 && !p.Lost() && p.Recv != -recv.unit })
	for i, p := range packets {
		switch {
		case p.Recv == -recv.unit && !signed:
			packets[i].Recv = Never
		case relative && !p.Lost():
			packets[i].Recv += p.Send
		}
	}
	return packets, nil
}
