package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// rtpdumpMagic is the start of "#!rtpplay1.0 address/port", as rtptools, Wireshark and libwebrtc write it.
const rtpdumpMagic = 0x23217274

var errRecord = errors.New("a record's length is wrong")

// rtpdump reads the format of rtptools, which has the packets of one session and no network headers.
type rtpdump struct {
	r        *bufio.Reader
	start    time.Time
	from, to netip.AddrPort
	buf      []byte
}

func (r *rtpdump) readHeader() error {
	line, err := r.r.ReadSlice('\n')
	if err != nil {
		return io.ErrUnexpectedEOF
	}
	_, where, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	host, portText, _ := strings.Cut(where, "/")
	addr, err := netip.ParseAddr(host)
	if err != nil {
		addr = netip.IPv4Unspecified()
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || port == 0 {
		port = 5004 // RTP's own
	}
	var head [16]byte
	if _, err := io.ReadFull(r.r, head[:]); err != nil {
		return io.ErrUnexpectedEOF
	}
	r.start = time.Unix(int64(binary.BigEndian.Uint32(head[:])), 1000*int64(binary.BigEndian.Uint32(head[4:])))
	r.from, r.to = netip.AddrPortFrom(netip.AddrFrom4([4]byte(head[8:])), uint16(u16(head[:], 12))), netip.AddrPortFrom(addr.WithZone(""), uint16(port))
	r.buf = make([]byte, 1<<16)
	return nil
}

// next returns io.EOF at a proper end.
func (r *rtpdump) next() (Packet, error) {
	if r.buf == nil {
		if err := r.readHeader(); err != nil {
			return Packet{}, err
		}
	}
	var head [8]byte
	if _, err := io.ReadFull(r.r, head[:]); err != nil {
		return Packet{}, err
	}
	kept, sent := u16(head[:], 0)-len(head), u16(head[:], 2) // sent is 0 for RTCP
	if kept < 0 {
		return Packet{}, errRecord
	}
	data := r.buf[:max(kept, sent)]
	if _, err := io.ReadFull(r.r, data[:kept]); err != nil {
		return Packet{}, io.ErrUnexpectedEOF
	}
	clear(data[kept:])
	at := r.start.Add(time.Duration(binary.BigEndian.Uint32(head[4:])) * time.Millisecond)
	return Packet{Time: at, From: r.from, To: r.to, Data: data, Cut: sent > kept}, nil
}
