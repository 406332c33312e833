//go:build !linux

package transport

import "errors"

type poller struct{}

func (*poller) open() error                            { return errors.New("only Linux has a poller") }
func (*poller) add(*Conn, int) error                   { return errors.ErrUnsupported }
func (*poller) poll(func(int, Datagram)) (bool, error) { return false, errors.ErrUnsupported }
func (*poller) alert() <-chan struct{}                 { return nil }
func (*poller) close() error                           { return nil }
