// Package idms is the RTCP with which rooms keep in step. docs/rooms.md has the format.
//
// It has the round trips of RFC 3611 (4.4, 4.5) and the report block for inter-destination media
// synchronization of RFC 7272 (6). What those have no field for is in an APP packet.
package idms

import (
	"time"

	"github.com/pion/rtcp"

	"github.com/avsync/avsync/internal/encoding/wire"
)

const (
	appName     = "AVRM"
	reportBlock = 12
	// reportFlags says that the block is a synchronization client's, and has a presentation time.
	reportFlags = 1<<4 | 1
	syncGroup   = 1
)

// Message is what one room tells the others. Its times are by the common clock, and count from 1900.
type Message struct {
	From        uint32
	CNAME, Name string
	// Sent is by the room's own clock, unless it leads.
	Sent time.Duration
	// Interval is the room's mean time between messages, and Weight its claim on their bandwidth.
	Interval time.Duration
	Weight   uint8
	// InStep is set if it plays by the schedule, and Alone if it cannot.
	InStep, Alone bool
	// Jitter is that of its stream, and Doubt the standard error of its common clock.
	Jitter, Doubt time.Duration

	// Report is absent while the room has no stream, or no common clock.
	Report    Report
	HasReport bool
	Lead      Lead
	Leads     bool
}

// Report is about one recent packet.
type Report struct {
	Source, Timestamp uint32
	PayloadType       uint8
	// Arrived is when it would have come if it were as fast as any, and Heard when it is played.
	Arrived, Heard time.Duration
	// Needed is the earliest that the room could play it.
	Needed time.Duration
}

// Lead is what the leader adds.
type Lead struct {
	// Clock names the common clock, which has been kept for Age, and by Term leaders before this one.
	Clock uint32
	Age   time.Duration
	Term  uint16
	// Weights is the sum of the other rooms'.
	Weights uint16
	Echoes  []Echo

	// The reported packet is to be heard at Due. That moves by Move, from the time At: at once
	// if Step is set, and otherwise in a glide. It will never be after Limit.
	Due, Move, At, Limit time.Duration
	Planned, Step        bool
}

// Echo answers a room's message.
type Echo struct {
	To uint32
	// Sent is the [Short] form of that message's time, and Held how long ago it came.
	Sent uint32
	Held time.Duration
}

// Short returns the middle 32 bits of a time as an NTP timestamp.
func Short(t time.Duration) uint32 { return uint32((toNTP(t) + 1<<15) >> 16) }

func fromShort(v int64) time.Duration { return time.Duration(v) * time.Second >> 16 }

func toNTP(t time.Duration) uint64 {
	return uint64(t/time.Second)<<32 + uint64(t%time.Second)<<32/uint64(time.Second)
}

func fromNTP(ntp uint64) time.Duration {
	return time.Duration(ntp>>32)*time.Second + time.Duration(uint64(uint32(ntp))*uint64(time.Second)>>32)
}

// micros appends a time in microseconds, which is cut to about half an hour either way.
func micros(b []byte, d time.Duration) []byte {
	return wire.U32(b, uint32(min(max(d.Microseconds(), -1<<31), 1<<31-1)))
}

func readMicros(r *wire.Reader) time.Duration {
	return time.Duration(int32(r.U32())) * time.Microsecond
}

// Packets returns the message as a compound packet.
func (m *Message) Packets() []rtcp.Packet {
	names := rtcp.NewCNAMESourceDescription(m.From, m.CNAME)
	if m.Name != "" {
		names.Chunks[0].Items = append(names.Chunks[0].Items, rtcp.SourceDescriptionItem{Type: rtcp.SDESName, Text: m.Name})
	}
	blocks := []rtcp.ReportBlock{&rtcp.ReceiverReferenceTimeReportBlock{NTPTimestamp: toNTP(m.Sent)}}
	r, l := &m.Report, &m.Lead
	if m.HasReport {
		b := wire.U32(wire.U32([]byte{r.PayloadType << 1, 0, 0, 0}, uint32(syncGroup)), r.Source)
		b = wire.U32(wire.U32(wire.U64(b, toNTP(r.Arrived)), r.Timestamp), Short(r.Heard))
		blocks = append(blocks, &rtcp.UnknownReportBlock{XRHeader: rtcp.XRHeader{BlockType: reportBlock, TypeSpecific: reportFlags}, Bytes: b})
	}
	if len(l.Echoes) > 0 {
		echoes := &rtcp.DLRRReportBlock{}
		for _, e := range l.Echoes {
			echoes.Reports = append(echoes.Reports, rtcp.DLRRReport{SSRC: e.To, LastRR: e.Sent, DLRR: Short(e.Held)})
		}
		blocks = append(blocks, echoes)
	}

	flags := wire.Bit(m.Leads) | wire.Bit(m.InStep)<<1 | wire.Bit(m.Alone)<<2 | wire.Bit(l.Planned)<<3 | wire.Bit(l.Step)<<4
	tens := func(d, unit time.Duration) uint16 { return uint16(min(d/(10*unit), 1<<16-1)) }
	b := wire.U16([]byte{flags, m.Weight}, tens(m.Interval, time.Millisecond))
	b = micros(wire.U16(wire.U16(b, tens(m.Jitter, time.Microsecond)), tens(m.Doubt, time.Microsecond)), r.Needed-r.Arrived)
	if m.Leads {
		b = wire.U16(wire.U16(wire.U32(wire.U32(b, l.Clock), uint32(min(l.Age.Milliseconds(), 1<<32-1))), l.Term), l.Weights)
		b = micros(micros(micros(micros(b, l.Due-r.Arrived), l.Move), l.At-m.Sent), l.Limit-r.Arrived)
	}
	return []rtcp.Packet{
		&rtcp.ReceiverReport{SSRC: m.From}, names, &rtcp.ExtendedReport{SenderSSRC: m.From, Reports: blocks},
		&rtcp.ApplicationDefined{SSRC: m.From, Name: appName, Data: b},
	}
}

// Parse reads a compound packet, and reports whether it is a room's. It reuses m's memory.
func (m *Message) Parse(packets []rtcp.Packet) bool {
	*m = Message{Lead: Lead{Echoes: m.Lead.Echoes[:0]}}
	var app *rtcp.ApplicationDefined
	timed := false
	for _, p := range packets {
		switch p := p.(type) {
		case *rtcp.ApplicationDefined:
			if p.Name == appName && p.SubType == 0 {
				app = p
			}
		case *rtcp.ExtendedReport:
			timed = m.parseBlocks(p.Reports) || timed
		case *rtcp.SourceDescription:
			for _, chunk := range p.Chunks {
				for _, item := range chunk.Items {
					if item.Type == rtcp.SDESName {
						m.Name = item.Text
					}
				}
			}
		}
	}
	return app != nil && timed && m.parseApp(app)
}

func (m *Message) parseBlocks(blocks []rtcp.ReportBlock) (timed bool) {
	for _, block := range blocks {
		switch b := block.(type) {
		case *rtcp.ReceiverReferenceTimeReportBlock:
			m.Sent, timed = fromNTP(b.NTPTimestamp), true
		case *rtcp.DLRRReportBlock:
			for _, e := range b.Reports {
				m.Lead.Echoes = append(m.Lead.Echoes, Echo{e.SSRC, e.LastRR, fromShort(int64(e.DLRR))})
			}
		case *rtcp.UnknownReportBlock:
			if r := wire.NewReader(b.Bytes); b.BlockType == reportBlock && b.TypeSpecific&0xf1 == reportFlags {
				payloadType, group := uint8(r.U32()>>25), r.U32()
				m.Report = Report{PayloadType: payloadType, Source: r.U32(), Arrived: fromNTP(r.U64()), Timestamp: r.U32()}
				m.Report.Heard = m.Report.Arrived + fromShort(int64(int32(r.U32()-Short(m.Report.Arrived))))
				m.HasReport = r.OK() && group == syncGroup
			}
		}
	}
	return timed
}

func (m *Message) parseApp(app *rtcp.ApplicationDefined) bool {
	r, l := wire.NewReader(app.Data), &m.Lead
	flags := r.U8()
	m.Leads, m.InStep, m.Alone, l.Planned, l.Step = flags&1 != 0, flags&2 != 0, flags&4 != 0, flags&8 != 0, flags&16 != 0
	tens := func(unit time.Duration) time.Duration { return time.Duration(r.U16()) * 10 * unit }
	m.From, m.Weight, m.Interval, m.Jitter, m.Doubt = app.SSRC, r.U8(), tens(time.Millisecond), tens(time.Microsecond), tens(time.Microsecond)
	if m.Report.Needed = m.Report.Arrived + readMicros(&r); m.Leads {
		l.Clock, l.Age, l.Term, l.Weights = r.U32(), time.Duration(r.U32())*time.Millisecond, r.U16(), r.U16()
		l.Due, l.Move, l.At, l.Limit = m.Report.Arrived+readMicros(&r), readMicros(&r), m.Sent+readMicros(&r), m.Report.Arrived+readMicros(&r)
	}
	return r.OK()
}
