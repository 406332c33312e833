// Package audio turns the packets of an RTP stream into sound that never stops:
// it decodes what the jitter buffer holds, conceals what is lost, and reports DTMF digits.
//
// A [Stream] is all that most programs need. Write packets to its
// [intermedia.Track] as they arrive, and pull samples from it, in any amount, at
// the pace of the output. A pull never waits. The other tracks of the player
// stay in lip sync with the sound that is heard.
//
// Missing sound is concealed by repeating its last pitch period, which fades to
// comfort noise. When the playback clock moves, speech follows in its pauses, and other
// sound by adding or removing whole pitch periods. Drift between the clocks of the sender and the
// output is taken up by resampling. With nothing to correct, samples pass unchanged.
//
// [Renderer] is the same thing without locks or the system's clock, and [Mixer]
// adds several together. Package speaker plays the result.
package audio
