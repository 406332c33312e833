// Package apicheck has only a test, which fails if anything that a release has promised is gone or changed.
// promised.txt lists it all: what the public packages export, the fields of the receiver's report, and the commands' flags.
package apicheck
