// Package transport carries RTP and RTCP over UDP, and measures what the
// network does to them.
//
// A [Conn] is a socket for multicast or unicast, over IPv4 or IPv6, that says
// when each datagram arrived. A [Meter] turns those arrivals into the loss,
// reordering and jitter of one stream. A [Session] speaks RTCP for one
// participant, sending or receiving.
//
// Only Conn does I/O. Meter and Session are told the time, so they work the
// same on a live socket, on a capture and in a simulation.
package transport
