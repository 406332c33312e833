// Package intermedia gives lip sync: it keeps the RTP streams of one sender, such
// as its audio and its video, in step with each other, each behind its own jitter buffer.
//
// A [Player] is all that most programs need. Add a [Track] for each stream,
// write RTP and RTCP to it as they arrive, and read frames from it; frames that
// were captured together are returned together.
//
// Each stream has its own playback clock (see package playout), which adapts to
// that stream's path. The group's clock reads as the slowest of them, and times
// the frames of all. RTP timestamps of different streams are unrelated, so the
// clocks are compared on the sender's wall clock, which its RTCP sender reports
// give, or before those the capture times in its packets (see [Track.SetCaptureTimeExtensions]).
// A stream with neither is aligned by when its packets arrive.
//
// A [Room] keeps a group in step with other receivers, for multi-room audio.
//
// [Group] is the same thing without goroutines or timers, for event loops and
// simulations.
package intermedia
