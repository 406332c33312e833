// Package avsync receives RTP audio and video through a jitter buffer and in lip sync, and
// sends them with the sender reports that lip sync needs.
//
// [Open] receives from an SDP file, an address or a capture. [NewReceiver] and [AddTrack]
// receive from pion/webrtc, v3 or v4. Either way, [Receiver.ReadFrame] returns each frame
// when it is due, ready for a decoder:
//
//	r, err := avsync.Open(ctx, "stream.sdp", avsync.Config{})
//	if err != nil {
//		return err
//	}
//	defer r.Close()
//	for {
//		frame, err := r.ReadFrame(ctx)
//		if err != nil {
//			return err
//		}
//		if frame.Decodable {
//			decode(frame.Codec, frame.Data)
//		}
//	}
//
// Set [Config.SampleRate] to get the audio as PCM, and [Config.Record] to record to a file.
// [SendFile] sends a file, and [Dial] sends frames of your own.
//
// This is the receiver of avsync-recv and the sender of avsync-send. A program that wants only
// a jitter buffer, with fewer dependencies, can use the packages playout and intermedia.
package avsync
