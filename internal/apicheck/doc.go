// Package apicheck has only tests. They fail if a rule of the architecture is broken, or anything that a release has promised has changed.
// promised.txt lists it all: what the public packages export, the fields of the receiver's report, and the commands' flags.
package apicheck
