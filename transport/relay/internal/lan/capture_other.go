//go:build !linux

package lan

import (
	"errors"
	"net"
	"net/netip"
)

type capture struct{}

func openCapture(*net.Interface) (*capture, error) { return nil, errors.New("only Linux can") }

func (*capture) read([]byte) ([]byte, int, error) { return nil, 0, net.ErrClosed }
func (*capture) query(_, _ netip.Addr, _ []byte)  {}
func (*capture) close()                           {}
