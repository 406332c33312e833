package capture

// framing is a way of sending datagrams over TCP. If b starts with one of its messages, it returns
// where that message's datagram starts and ends, and where the next message starts.
type framing func(b []byte) (start, end, next int, ok bool)

// interleaved is RTSP's (RFC 2326, 10.12).
func interleaved(b []byte) (start, end, next int, ok bool) {
	end = 4 + u16(b, 2)
	return 4, end, end, b[0] == '$' && end >= 12 && b[4]>>6 == 2
}

// counted is that of RFC 4571, which ICE also uses.
func counted(b []byte) (start, end, next int, ok bool) {
	end = 2 + u16(b, 0)
	return 2, end, end, end >= 10 && carriesMedia(b[2:])
}

// relayed is TURN's, whose messages are left whole (RFC 8656, 12.5).
func relayed(b []byte) (start, end, next int, ok bool) {
	if end = 4 + u16(b, 2); isSTUN(b) {
		return 0, end + 16, end + 16, true
	}
	return 0, end, (end + 3) &^ 3, end >= 12 && isChannelData(b)
}

var framings = []framing{interleaved, relayed, counted}

const (
	// lookAhead is how much of a message shows its framing.
	lookAhead = 12
	// maxSought bounds a message that is looked for in the middle of a segment, and so how long a false one is waited for.
	maxSought = 2048
)

// deframer finds the datagrams in a connection. A capture may start in the middle of
// one, and RTSP puts text between them, so it searches whenever it is out of step.
type deframer struct {
	framing framing // the last that was found
	inStep  bool
	unread  []byte
	skipped bool // unread does not start where a segment did
}

func (f *deframer) add(data []byte, yield func([]byte)) {
	f.skipped = f.skipped && len(f.unread) > 0
	f.unread = append(f.unread, data...)
	b := f.unread
	for len(b) >= lookAhead {
		if !f.inStep {
			if wait := f.seek(b); wait {
				break
			} else if !f.inStep {
				b, f.skipped = b[1:], true
				continue
			}
		}
		start, end, next, ok := f.framing(b)
		if f.inStep = ok; !ok {
			continue
		}
		if next > len(b) {
			break
		}
		yield(b[start:end])
		b = b[next:]
	}
	f.unread = b
}

// seek falls into step if b starts with a message that ends where b does, or
// where another starts. It reports whether more is needed to tell.
func (f *deframer) seek(b []byte) (wait bool) {
	for _, framing := range framings {
		_, _, next, ok := framing(b)
		if !ok || next > maxSought && f.skipped {
			continue
		}
		if next != len(b) {
			if len(b) < next+lookAhead {
				wait = true
				continue
			}
			if _, _, _, ok = framing(b[next:]); !ok {
				continue
			}
		}
		f.framing, f.inStep = framing, true
		return false
	}
	return wait
}
