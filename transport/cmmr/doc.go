// Package cmmr builds multicast trees by Core-Manager based Multicast Routing
// (Liu 4.2 and 4.4). A [Node] is one relay's state machine, with no I/O and no clock.
//
// A relay with a member asks the core manager where to join. Its join then goes
// hop by hop toward that relay, and stops at the first that is on the tree. A
// branch carries packets, both ways, once the join has been accepted all the
// way back. The manager of a region that has none of the tree passes the question up.
//
// The trees never have a loop, whatever the routes do. Each relay has a label that is
// above its parent's, and takes a new parent only if that holds, or if it has no
// children: one that loses its parent first flushes them. The manager merges
// two trees of a group, as after a partition, by dissolving the younger.
//
// It is for those who study multicast routing or build a relay of their own. To run a relay, see package relay.
package cmmr
