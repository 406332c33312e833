package capture

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"
)

// boundedBlocks passes on the blocks of a pcapng file that pcapgo needs, each only if it
// is whole and its lengths are sound, as pcapgo allocates whatever a file claims.
type boundedBlocks struct {
	r             io.Reader
	order         binary.ByteOrder
	block, unread []byte
	err           error // pcapgo takes some for a proper end
}

const (
	interfaceBlock, oldPacketBlock, simplePacketBlock, packetBlock = 1, 2, 3, 6
	maxBlock                                                       = 16 << 20
)

var errBlock = errors.New("a block's length is wrong")

func (b *boundedBlocks) Read(p []byte) (int, error) {
	for len(b.unread) == 0 {
		if b.err = b.next(); b.err != nil {
			return 0, b.err
		}
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

func (b *boundedBlocks) next() error {
	var head [12]byte
	if _, err := io.ReadFull(b.r, head[:]); err != nil {
		return err
	}
	if binary.BigEndian.Uint32(head[:]) == pcapngMagic {
		if b.order = binary.ByteOrder(binary.LittleEndian); head[8] == 0x1a {
			b.order = binary.BigEndian
		}
	}
	size := b.order.Uint32(head[4:])
	if size < 12 || size > maxBlock {
		return errBlock
	}
	b.block = slices.Grow(append(b.block[:0], head[:]...), int(size)-len(head))[:size]
	if _, err := io.ReadFull(b.r, b.block[len(head):]); err != nil {
		return io.ErrUnexpectedEOF
	}
	switch b.order.Uint32(head[:]) {
	case pcapngMagic:
	case interfaceBlock:
		if size < 20 {
			return errBlock
		}
		b.order.PutUint32(b.block[12:], maxFrame) // its snapshot length
	case packetBlock, oldPacketBlock:
		if size < 32 || b.order.Uint32(b.block[20:]) > size-32 {
			return errBlock
		}
	case simplePacketBlock:
		return errors.New("its packets have no times")
	default:
		return nil
	}
	b.unread = b.block
	return nil
}
