package playout

// This file follows what a lost packet of video breaks: its own frame, and all up to the next key frame.

// assumedDamage is the frames that a loss is taken to break where key frames cannot be told: about a second's.
const assumedDamage = 25

// isKey reports whether the whole frame at first is known to decode by itself.
func (b *Buffer) isKey(first int64) bool {
	if b.cfg.KeyFrame == nil {
		return false
	}
	for seq := range int64(b.queue.at(first).run) {
		if payload := b.queue.at(first + seq).packet.Payload; len(payload) > 0 && b.cfg.KeyFrame(payload) {
			return true
		}
	}
	return false
}

// assessDamage marks the frame that is about to leave, and charges the contract for what was lost before it.
func (b *Buffer) assessDamage(f *Frame) {
	lost := f.Missing > 0 && !f.Restart
	if b.cfg.KeyFrame == nil {
		if lost && b.fragile() {
			b.clock.audit.charge(assumedDamage, Lossy)
		}
		return
	}
	if lost {
		b.clock.audit.charge(1, Lossy)
	}
	if f.Restart {
		b.intact, b.keyed = false, false
	}
	if b.intact = b.intact && !lost || b.isKey(b.ready); b.intact {
		b.keyed = true
		return
	}
	if f.Broken = true; b.keyed { // joining between key frames is no fault of the path
		b.stats.BrokenFrames++
		b.clock.audit.charge(1, Lossy)
	}
}
