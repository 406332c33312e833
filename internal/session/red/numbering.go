package red

// depth is how far back, in packets, a copy can be placed.
const depth = 32

// Numbering finds the sequence numbers of redundant blocks, which have only timestamps. Counting
// back from the primary would not do, as a sender may copy any earlier packet. The zero value is ready to use.
type Numbering struct{ recent [depth]stamp }

type stamp struct {
	sequence  uint16
	timestamp uint32
	known     bool
}

// Add notes a packet that has come or been recovered.
func (n *Numbering) Add(sequence uint16, timestamp uint32) {
	n.recent[sequence%depth] = stamp{sequence, timestamp, true}
}

// Place returns the missing sequence number that a timestamp belongs to, looking back from
// a packet that has been added. Within a gap of several, it takes the packets to be of one length.
func (n *Numbering) Place(from uint16, timestamp uint32) (sequence uint16, missing bool) {
	after := n.recent[from%depth]
	for back := uint16(1); back < depth; back++ {
		before := n.recent[(from-back)%depth]
		if !before.known || before.sequence != from-back {
			continue
		}
		into, span := int64(int32(timestamp-before.timestamp)), int64(int32(after.timestamp-before.timestamp))
		if into < 0 {
			after = before
			continue
		}
		gap := int64(after.sequence - before.sequence)
		if into == 0 || into >= span || gap < 2 {
			break
		}
		return before.sequence + uint16(min(max((into*gap+span/2)/span, 1), gap-1)), true
	}
	return 0, false
}
