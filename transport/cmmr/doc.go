// Package cmmr builds multicast trees by Core-Manager based Multicast Routing
// (Liu 4.2). It is one relay's state machine, with no I/O and no clock. Package
// router carries its messages and forwards along its trees.
//
// A relay with a member asks the core manager where to join. Its join then goes
// hop by hop toward that relay, and stops at the first that is on the tree. A
// branch carries packets, both ways, once the join has been accepted all the
// way back.
//
// The trees never have a loop, whatever the routes do, because a relay takes a
// parent only while it has no branch at all: one that loses its parent first
// flushes its children. The manager merges two trees of a group, as after a
// partition, by dissolving the younger.
package cmmr
