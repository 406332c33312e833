// Package interop tests the built commands against ffmpeg, GStreamer and
// tshark. The tests run in a network namespace of their own, and skip where
// there can be none or a program is not installed.
package interop
