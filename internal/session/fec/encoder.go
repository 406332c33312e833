package fec

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"
)

// Matrix is the shape in which packets are protected. They fill it row by row, and each column
// gets a parity packet, which repairs a burst as long as a row. So does each row of four or more.
type Matrix struct{ Columns, Rows uint8 }

// minRow is the shortest row that SMPTE 2022-1 protects.
const minRow = 4

// ParseMatrix reads COLUMNSxROWS, within the limits of SMPTE 2022-1.
func ParseMatrix(text string) (Matrix, error) {
	left, right, _ := strings.Cut(strings.ToLower(text), "x")
	columns, err1 := strconv.ParseUint(left, 10, 32)
	rows, err2 := strconv.ParseUint(right, 10, 32)
	switch {
	case err1 != nil || err2 != nil:
		return Matrix{}, errors.New("want COLUMNSxROWS, such as 5x5")
	case columns < 1 || columns > 20 || rows < 4 || rows > 20 || columns*rows > 100:
		return Matrix{}, errors.New("SMPTE 2022-1 allows 1 to 20 columns, 4 to 20 rows, and 100 packets in all")
	}
	return Matrix{uint8(columns), uint8(rows)}, nil
}

// Encoder makes the parity of one stream.
type Encoder struct {
	matrix   Matrix
	position int    // of the next packet in the matrix
	next     uint16 // its sequence number
	columns  []Parity
	row      Parity

	columnSequence, rowSequence uint16
}

// NewEncoder returns an encoder whose columns and rows each have an SSRC of their own, drawn from r.
func NewEncoder(m Matrix, r *rand.Rand) *Encoder {
	e := &Encoder{
		matrix: m, columns: make([]Parity, m.Columns), row: Parity{SSRC: r.Uint32(), Row: true, step: 1},
		columnSequence: uint16(r.Uint32()), rowSequence: uint16(r.Uint32()),
	}
	ssrc := r.Uint32()
	for i := range e.columns {
		e.columns[i] = Parity{SSRC: ssrc, step: m.Columns}
	}
	return e
}

// Add takes the next RTP packet, and returns the parity packets to send after it. Either may be nil.
// A break in the sequence numbers starts a new matrix.
func (e *Encoder) Add(packet []byte) (column, row []byte) {
	sequence, timestamp := sequenceOf(packet), binary.BigEndian.Uint32(packet[4:])
	if sequence != e.next {
		e.position = 0
	}
	x, y := e.position%len(e.columns), e.position/len(e.columns)
	e.next, e.position = sequence+1, (e.position+1)%(len(e.columns)*int(e.matrix.Rows))

	// A column's parity waits for a row's length, so that one burst does not take it with its last packet.
	c := &e.columns[x]
	if y == 0 && c.count == e.matrix.Rows {
		e.columnSequence++
		column = c.marshal(e.columnSequence, timestamp)
	}
	c.cover(packet, y == 0)
	if e.matrix.Columns >= minRow {
		if e.row.cover(packet, x == 0); e.row.count == e.matrix.Columns {
			e.rowSequence++
			row = e.row.marshal(e.rowSequence, timestamp)
		}
	}
	return column, row
}

func (p *Parity) cover(packet []byte, first bool) {
	if first {
		p.base, p.count, p.sum = sequenceOf(packet), 0, sum{body: p.body[:0]}
	}
	p.count++
	p.add(packet)
}
