package udpbatch

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// AppendControl appends a control message for sendmsg.
func AppendControl(b []byte, level, kind int32, data []byte) []byte {
	header := unix.Cmsghdr{Level: level, Type: kind}
	header.SetLen(unix.CmsgLen(len(data)))
	var padding [8]byte
	b = append(b, (*[unix.SizeofCmsghdr]byte)(unsafe.Pointer(&header))[:]...)
	return append(append(b, data...), padding[:unix.CmsgSpace(len(data))-unix.CmsgLen(len(data))]...)
}
