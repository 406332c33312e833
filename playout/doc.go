// Package playout is an adaptive jitter buffer. It turns the packets of one RTP stream,
// which arrive unevenly, out of order, twice or never, into frames that leave on time.
// For lip sync between streams, see package intermedia.
//
// A [Stream] is all that most programs need. Write packets to it as they
// arrive, and read frames from it; each read returns when its frame is due.
// The zero [Config] works for audio and for video.
//
// The timing comes from a playback clock, a local copy of the sender's media
// clock that runs a little behind it. A frame that arrives before the clock
// reaches its timestamp waits. One that is less than [Contract.MaxError] late
// does not wait, and one that is later still is discarded. Three counters tally
// these outcomes, and the first to fill moves the clock, which so finds the
// least delay that meets the [Contract]. No clock is shared with the sender.
//
// A lost packet of video spoils every picture up to the next key frame. So the
// buffer waits for one, in case it is sent again, as pion and browsers do when asked.
// It learns how long such repairs take, and allows for that while they go on.
//
// [Buffer] is the same thing without goroutines or timers, for event loops and
// simulations. Package intermedia keeps several streams in step.
package playout
