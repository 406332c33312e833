package trace

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/avsync/avsync/internal/encoding/usertext"
	"github.com/avsync/avsync/internal/session/capture"
)

// MaxFileSize is the most that a trace file may hold, after any decompression.
const MaxFileSize = 256 << 20

var errTooLarge = fmt.Errorf("it is larger than %d MiB; split it", MaxFileSize>>20)

// ReadFile reads a trace as [Read] does, and names it after the file. It also takes
// pcap and pcapng, for their longest stream of sound.
func ReadFile(path string) (Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return Trace{}, err
	}
	defer func() { _ = f.Close() }()
	var t Trace
	if file, ok := capture.InFile(f); ok {
		t, err = readCapture(file)
	} else if info, statErr := f.Stat(); statErr == nil && info.Size() > MaxFileSize {
		err = errTooLarge
	} else {
		t, err = Read(f)
	}
	if err != nil {
		return Trace{}, fmt.Errorf("%s: %w", path, err)
	}
	t.Name = NameOf(path)
	return t, nil
}

// NameOf returns the name of the trace in a file.
func NameOf(path string) string {
	name := strings.TrimSuffix(filepath.Base(path), ".gz")
	for _, ext := range []string{".csv", ".tsv", ".txt", ".json", ".log", ".pcap", ".pcapng"} {
		if strings.EqualFold(filepath.Ext(name), ext) {
			return name[:len(name)-len(ext)]
		}
	}
	return name
}

// Read reads a table, the output of ping -D, or irtt's JSON, compressed with
// gzip or not. The probes of ping and irtt are resampled to [Interval].
func Read(r io.Reader) (Trace, error) {
	data, err := readAll(r)
	if err != nil {
		return Trace{}, err
	}
	lines := usertext.Lines(data)
	first := slices.IndexFunc(lines, func(l string) bool { return strings.TrimSpace(l) != "" })
	parse, probes := parseTable, false
	switch {
	case first < 0:
		return Trace{}, errors.New("it is empty")
	case strings.HasPrefix(strings.TrimSpace(lines[first]), "{"):
		parse, probes = parseIRTT, true
	case slices.ContainsFunc(lines[first:min(first+100, len(lines))], isPing):
		parse, probes = parsePing, true
	case slices.ContainsFunc(lines[first:min(first+100, len(lines))], windowsReply.MatchString):
		return Trace{}, errWindowsPing
	}
	packets, err := parse(lines)
	if err != nil {
		return Trace{}, err
	}
	t, err := assemble(packets)
	if err == nil && probes {
		t = t.Resample(Interval)
	}
	return t, err
}

func readAll(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxFileSize+1))
	if err == nil && bytes.HasPrefix(data, []byte{0x1f, 0x8b}) {
		if r, err = gzip.NewReader(bytes.NewReader(data)); err == nil {
			data, err = io.ReadAll(io.LimitReader(r, MaxFileSize+1))
		}
		if err != nil {
			return nil, fmt.Errorf("it cannot be decompressed: %w", err)
		}
	}
	if len(data) > MaxFileSize {
		return nil, errTooLarge
	}
	return data, err
}

// assemble puts packets in the order sent, keeps the first copy of each to
// arrive, and adds as lost those that the numbering shows to be missing.
func assemble(packets []Packet) (Trace, error) {
	slices.SortStableFunc(packets, func(a, b Packet) int { return cmp.Or(cmp.Compare(a.Send, b.Send), cmp.Compare(a.Seq, b.Seq)) })
	step := Trace{Packets: packets}.Step()
	t := Trace{Packets: make([]Packet, 0, len(packets))}
	for _, p := range packets {
		if n := len(t.Packets); n > 0 {
			last := &t.Packets[n-1]
			if p.Seq == last.Seq && p.Send == last.Send {
				if last.Lost() || !p.Lost() && p.Recv < last.Recv {
					*last = p
				}
				continue
			}
			t.Packets = appendMissing(t.Packets, *last, p, step)
		}
		if t.Packets = append(t.Packets, p); len(t.Packets) > MaxPackets {
			return Trace{}, fmt.Errorf("it has more than %d packets; split it", MaxPackets)
		}
	}
	arrivals := t.Arrivals()
	switch {
	case len(arrivals) < 2:
		return Trace{}, fmt.Errorf("a trace needs at least 2 packets that arrived, and this has %d", len(arrivals))
	case t.Length() == 0:
		return Trace{}, errors.New("all its packets were sent at the same time")
	case t.Length() > MaxLength || t.Packets[arrivals[len(arrivals)-1]].Recv-t.Packets[arrivals[0]].Recv > MaxLength+time.Hour:
		return Trace{}, fmt.Errorf("its times span more than %.0f hours; check their unit, or split it", MaxLength.Hours())
	}
	return t, nil
}

// appendMissing adds the packets numbered between two, which 16-bit numbers may
// wrap among. A step back, or a leap that the time leaves no room for, is a new numbering.
func appendMissing(packets []Packet, from, to Packet, step time.Duration) []Packet {
	const wrap = 1 << 16
	gap := to.Seq - from.Seq
	wrapped := gap < 0 && from.Seq < wrap
	if wrapped {
		gap += wrap
	}
	if gap >= wrap/2 || gap > 16 && (to.Send-from.Send)/time.Duration(gap) < step/8 {
		return packets
	}
	for i := int64(1); i < gap; i++ {
		p := Packet{Seq: from.Seq + i, Send: from.Send + ((to.Send - from.Send) / time.Duration(gap) * time.Duration(i)).Truncate(time.Microsecond), Recv: Never}
		if wrapped {
			p.Seq %= wrap
		}
		packets = append(packets, p)
	}
	return packets
}
