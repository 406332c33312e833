package interop

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// sendVideo sends made-up H.264 at 60 pictures a second, evenly, and returns how far the sending fell behind.
// The kernel cuts each write into datagrams, as a core cannot send them one by one as fast as they can be received.
func (r rig) sendVideo(to netip.AddrPort, megabits float64, length time.Duration) (behind time.Duration) {
	const size, perWrite, perSecond = 12 + 1400, 32, 60
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(to))
	r.check(err)
	defer func() { _ = conn.Close() }()
	raw, err := conn.SyscallConn()
	r.check(err)
	r.check(raw.Control(func(fd uintptr) {
		r.check(unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, 0))
		r.check(unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, size))
	}))
	perPicture, datagrams, start := int(megabits*1e6/8/size/perSecond), make([]byte, size*perWrite), time.Now()
	for i := 0; time.Since(start) < length; {
		behind = time.Since(start) - time.Duration(i)*time.Second/time.Duration(perSecond*perPicture)
		time.Sleep(-behind)
		for packet := range slices.Chunk(datagrams, size) {
			if packet[0], packet[1] = 0x80, 96; (i+1)%perPicture == 0 {
				packet[1] |= 0x80
			}
			binary.BigEndian.PutUint16(packet[2:], uint16(i))
			binary.BigEndian.PutUint32(packet[4:], uint32(i/perPicture*90000/perSecond))
			packet[11], packet[12], packet[13] = 1, 0x41, 0x80 // the SSRC, and the start of a slice
			i++
		}
		_, err := conn.Write(datagrams)
		r.check(err)
	}
	return behind
}

// BenchmarkBitRate finds the most video that each takes for 3 s with no packet dropped, in steps of 15%.
// They take turns, as the sender needs a core of its own.
func BenchmarkBitRate(b *testing.B) {
	const length = 3 * time.Second
	most := func(receive func(rig, netip.AddrPort) *process, discarded func(rig) bool) (taken float64) {
		for rate, failures := 300.0, 0; failures < 2 && rate < 10000; rate *= 1.15 {
			r, group := soleRig(b, "gst-launch-1.0"), freshGroup()
			receiver := receive(r, group)
			behind := r.sendVideo(group, rate, length)
			// GStreamer's jitter buffer has no bound, so it can also fail by falling behind.
			swamped := dropped(group) > 0 || receiver.peakMB() > 100+rate/8
			receiver.interrupt()
			switch failures++; {
			case swamped || discarded(r):
			case behind > length/20:
				b.Logf("the sender cannot reach %.0f Mbit/s", rate)
			default:
				taken, failures = rate, 0
			}
		}
		return taken
	}
	for b.Loop() {
		ours := most(func(r rig, group netip.AddrPort) *process {
			return r.ours(group.String() + " --format 96=H264/90000 --report ours.json")
		}, func(r rig) bool {
			s := r.report("ours").Streams[0]
			return s.Lost > 0 || s.Late+s.Incomplete+s.Overflow+s.Stray > 0
		})
		theirs := most(func(r rig, group netip.AddrPort) *process {
			return r.theirs(branch{group, h264Caps, ""})
		}, func(rig) bool { return false })
		b.ReportMetric(ours, "Mbit/s")
		b.ReportMetric(theirs, "gstreamer-Mbit/s")
		b.ReportMetric(ours/theirs, "ratio")
	}
}
