// Package capture reads the datagrams in pcap, pcapng and rtpdump files, finds the RTP in those, and writes pcapng.
package capture

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// maxFrame is libpcap's own limit.
	maxFrame = 256 << 10
	// maxPause is what a longer time without packets is cut to. Streams have ended by then.
	maxPause = 2 * time.Minute

	pcapngMagic = 0x0a0d0d0a
)

// Packet is a datagram, from UDP or from the framing in a TCP connection, or else the data of a TCP segment.
type Packet struct {
	// Time may be up to a second before that of the last packet, as queues are stamped out of order.
	Time     time.Time
	From, To netip.AddrPort
	TCP      bool
	// Data is valid until the next packet.
	Data []byte
	// Cut says that only the start was captured. Zeros stand in for the rest.
	Cut bool

	number int // counted from 1
}

// File is a capture, which can be read more than once.
type File struct {
	data *io.SectionReader
	// Notes say what was amiss in the last reading.
	Notes []string
}

// New returns the capture in some data, compressed with gzip or not. It reports false if that is none.
func New(data io.ReaderAt, size int64) (*File, bool) {
	f := &File{data: io.NewSectionReader(data, 0, size)}
	_, magic := f.open()
	return f, slices.Contains([]uint32{pcapngMagic, rtpdumpMagic, 0xa1b2c3d4, 0xd4c3b2a1, 0xa1b23c4d, 0x4d3cb2a1}, magic)
}

// InFile is [New] for an open file. A pipe is never taken for a capture, and is left unread.
func InFile(file *os.File) (*File, bool) {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, false
	}
	return New(file, info.Size())
}

func (f *File) open() (_ *bufio.Reader, magic uint32) {
	r := bufio.NewReaderSize(io.NewSectionReader(f.data, 0, f.data.Size()), 64<<10)
	if head, _ := r.Peek(2); bytes.Equal(head, []byte{0x1f, 0x8b}) {
		if plain, err := gzip.NewReader(r); err == nil {
			r = bufio.NewReader(plain)
		}
	}
	if head, err := r.Peek(4); err == nil {
		magic = binary.BigEndian.Uint32(head)
	}
	return r, magic
}

// frames returns a function that reads the next frame, or io.EOF at a proper end.
func frames(r io.Reader, magic uint32) func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
	var (
		old    *pcapgo.Reader
		ng     *pcapgo.NgReader
		blocks = &boundedBlocks{r: r}
	)
	return func() (data []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
		defer func() { // pcapgo trusts some of a file's lengths and divisors
			if cause := recover(); cause != nil {
				err = fmt.Errorf("%v", cause)
			}
		}()
		if magic == pcapngMagic {
			if ng == nil {
				if ng, err = pcapgo.NewNgReader(blocks, pcapgo.NgReaderOptions{WantMixedLinkType: true}); err != nil {
					return nil, info, 0, err
				}
			}
			if data, info, err = ng.ZeroCopyReadPacketData(); err == nil {
				link = info.AncillaryData[0].(layers.LinkType)
			}
			return data, info, link, cmp.Or(blocks.err, err)
		}
		if old == nil {
			if old, err = pcapgo.NewReader(r); err != nil {
				return nil, info, 0, err
			}
			old.SetSnaplen(maxFrame) // some writers state less than they write
		}
		if data, info, err = old.ZeroCopyReadPacketData(); errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF
		}
		return data, info, old.LinkType(), err
	}
}

func (f *File) note(text string) {
	if !slices.Contains(f.Notes, text) && len(f.Notes) < 16 {
		f.Notes = append(f.Notes, text)
	}
}

// Packets reads the capture from its start, up to any damage. What an ICMP error quotes is not among them.
func (f *File) Packets() iter.Seq[Packet] {
	return func(yield func(Packet) bool) {
		var clock steadyClock
		d := newDecoder(yield)
		f.Notes = nil
		defer d.finish(f.note)
		for n, next := 0, f.records(d, &clock); !d.stopped; n++ {
			err := next()
			switch {
			case errors.Is(err, io.ErrUnexpectedEOF):
				f.note(fmt.Sprintf("the capture is cut short after %d packets", n))
			case err != nil && !errors.Is(err, io.EOF):
				f.note(fmt.Sprintf("the capture is damaged after %d packets (%.80v), and the rest is left out", n, err))
			}
			if err != nil {
				return
			}
		}
	}
}

// records returns a function that gives d the file's next record, or returns io.EOF at a proper end.
func (f *File) records(d *decoder, clock *steadyClock) func() error {
	r, magic := f.open()
	if magic == rtpdumpMagic {
		dump := &rtpdump{r: r}
		return func() error {
			p, err := dump.next()
			if err == nil {
				p.Time = clock.read(p.Time, f.note)
				d.datagram(p)
			}
			return err
		}
	}
	next := frames(r, magic)
	return func() error {
		frame, info, link, err := next()
		if err == nil {
			d.frame(clock.read(info.Timestamp, f.note), link, frame, max(min(info.Length, maxFrame)-len(frame), 0))
		}
		return err
	}
}

// steadyClock takes the steps out of a capture's times.
type steadyClock struct{ stamp, now time.Time }

func (c *steadyClock) read(stamp time.Time, note func(string)) time.Time {
	switch step := stamp.Sub(c.stamp); {
	case c.now.IsZero():
		if c.now = stamp; stamp.Year() < 1970 || stamp.Year() > 2200 {
			c.now = time.Unix(0, 0)
		}
	case step > maxPause:
		note(fmt.Sprintf("pauses in the capture are cut to %v", maxPause))
		c.now = c.now.Add(maxPause)
	case step < -time.Second:
		note("the capture's clock steps back, which is ignored")
	default:
		c.now = c.now.Add(step)
	}
	c.stamp = stamp
	return c.now
}
