package playout

import "time"

// timeline unwraps RTP timestamps into media time, which stays continuous when
// the timestamps wrap or jump.
type timeline struct {
	rate   int64
	base   time.Duration // media time when ticks is 0
	ticks  int64         // of newest; kept within a second of base
	newest uint32
	media  time.Duration // of newest
}

// at returns the media time of a timestamp near the newest. It is 0 until the
// rate is known.
func (t *timeline) at(timestamp uint32) time.Duration {
	if timestamp == t.newest || t.rate == 0 {
		return t.media
	}
	return t.base + time.Duration((t.ticks+int64(int32(timestamp-t.newest)))*int64(time.Second)/t.rate)
}

// advance makes timestamp, whose media time is known, the newest. It returns the step to it.
func (t *timeline) advance(timestamp uint32, media time.Duration) int32 {
	step := int32(timestamp - t.newest)
	t.newest, t.media = timestamp, media
	if t.ticks += int64(step); t.rate != 0 && (t.ticks >= t.rate || t.ticks < 0) {
		t.base += time.Duration(t.ticks/t.rate) * time.Second
		t.ticks %= t.rate
	}
	return step
}

// anchor makes timestamp the newest, at the given media time.
func (t *timeline) anchor(timestamp uint32, media time.Duration) {
	if t.base, t.ticks, t.newest = media, 0, timestamp; t.rate != 0 {
		t.media = media
	}
}
