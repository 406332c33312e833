package capture

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/avsync/avsync/internal/media"
	"github.com/avsync/avsync/internal/media/payload"
	"github.com/avsync/avsync/internal/session/srtp"
)

// Flow is the RTP packets of one SSRC to one address.
type Flow struct {
	From, To netip.AddrPort
	SSRC     uint32
	Packets  int
	// Format is that of its commonest payload type. Its codec or its clock rate may be unknown.
	Format media.Format

	types   map[uint8]*kind
	last    rtp.Header
	inOrder int // packets that followed the one before
	parity  int // packets that have the form of FEC
	order   int // the number of its first packet
	cut     int // packets of which only the start was captured
	garbled int // packets that are sound only as SRTP
	session int

	detector  srtp.Detector
	encrypted bool
}

// kind is what the packets of one payload type show.
type kind struct {
	packets int
	recent  []*rtp.Packet // until they are recognised
	sniffed media.Format

	lastAt  time.Time
	last    uint32
	ticks   int64
	elapsed time.Duration
}

const (
	// proof is how many packets must follow on from the one before for a flow to be RTP.
	proof = 2
	// sniffed is how many packets of a type are looked into, and maxTypes how many types of a flow.
	sniffed, maxTypes = 5000, 8
)

func (f *Flow) add(at time.Time, p *rtp.Packet, describing bool) {
	if step := p.SequenceNumber - f.last.SequenceNumber; f.Packets > 0 && step > 0 && step <= 16 && p.PayloadType == f.last.PayloadType {
		f.inOrder++
	}
	f.Packets, f.last = f.Packets+1, rtp.Header{SequenceNumber: p.SequenceNumber, PayloadType: p.PayloadType}
	k := f.types[p.PayloadType]
	if k == nil && len(f.types) == maxTypes {
		return
	} else if k == nil {
		k = &kind{lastAt: at, last: p.Timestamp}
		f.types[p.PayloadType] = k
	}
	if step, wait := int64(int32(p.Timestamp-k.last)), at.Sub(k.lastAt); max(step, -step) < 1<<20 && wait < 10*time.Second {
		k.ticks, k.elapsed = k.ticks+step, k.elapsed+wait
	}
	k.packets, k.lastAt, k.last = k.packets+1, at, p.Timestamp
	if _, static := payload.Static(p.PayloadType); static || !describing || k.sniffed.Codec != "" || k.packets > sniffed {
		return
	}
	k.recent = append(k.recent[max(len(k.recent)+1-payload.SniffWindow, 0):], p.Clone())
	if f, ok := payload.Sniff(k.recent); ok {
		k.sniffed, k.recent = f, nil
	}
}

// watch looks for signs of encryption in a packet that has been added.
func (f *Flow) watch(p *rtp.Packet) {
	format, static := payload.Static(p.PayloadType)
	if k := f.types[p.PayloadType]; !static && k != nil {
		format = k.sniffed
	}
	f.encrypted = f.encrypted || f.detector.Add(format, p)
}

// guess returns what the packets of a type seem to be.
func (f *Flow) guess(payloadType uint8) media.Format {
	if f.parity == f.Packets {
		return media.Format{Kind: "application", Codec: media.FEC, PayloadType: payloadType}
	}
	k := f.types[payloadType]
	format, ok := payload.Static(payloadType)
	if !ok {
		format = k.sniffed
	}
	// A packet's looks say nothing of its clock, but a congested path can make that seem somewhat slow.
	if rate := media.CommonRate(float64(k.ticks) / k.elapsed.Seconds()); format.Codec == "" || !ok && rate > 2*format.ClockRate {
		format.ClockRate = rate
		if pcm, ok := linear(k.recent); ok && format.ClockRate != 0 && format.ClockRate != media.VideoClockRate {
			pcm.ClockRate = format.ClockRate
			format = pcm
		}
	}
	format.PayloadType = payloadType
	return format
}

// commonest returns the flow's payload types, the most used first.
func (f *Flow) commonest() (types []uint8) {
	for payloadType := range uint8(128) {
		if f.types[payloadType] != nil {
			types = append(types, payloadType)
		}
	}
	slices.SortStableFunc(types, func(a, b uint8) int { return f.types[b].packets - f.types[a].packets })
	return types
}

// linear recognises L16 and L24: a fixed number of bytes for each tick, which read as
// sound that is smooth in every channel. Where both do, as in silence, it takes L24, as AES67 devices do.
func linear(packets []*rtp.Packet) (f media.Format, ok bool) {
	var samples []byte
	size := 0
	for i := 1; i < len(packets); i++ {
		step, data := int(packets[i].Timestamp-packets[i-1].Timestamp), packets[i-1].Payload
		if packets[i].SequenceNumber != packets[i-1].SequenceNumber+1 {
			continue
		}
		if step <= 0 || len(data)%step != 0 || size != 0 && size != len(data)/step {
			return f, false
		}
		size, samples = len(data)/step, append(samples, data...)
	}
	least := 48.0 // of 256; noise has 85
	for _, width := range []int{3, 2} {
		if size == 0 || size%width != 0 || size/width > 64 || len(samples) < 16*size {
			continue
		}
		roughest := 0.0
		for channel := 0; channel < size; channel += width {
			sum := 0
			for i := channel + size; i < len(samples); i += size {
				step := int(int8(samples[i])) - int(int8(samples[i-size]))
				sum += max(step, -step)
			}
			roughest = max(roughest, float64(sum*size)/float64(len(samples)))
		}
		if roughest < least {
			least, ok = roughest, true
			f = media.Format{Kind: media.Audio, Codec: map[int]media.Codec{2: media.L16, 3: media.L24}[width], Channels: size / width}
		}
	}
	return f, ok
}
