package playout

import "time"

// timeline unwraps RTP timestamps into media time, which stays continuous when
// the timestamps wrap or jump.
type timeline struct {
	rate   int64
	base   time.Duration // media time when ticks is 0
	ticks  int64         // of newest
	newest uint32
}

// at returns the media time of a timestamp near the newest. It is 0 until the
// rate is known.
func (t *timeline) at(timestamp uint32) time.Duration {
	if t.rate == 0 {
		return 0
	}
	ticks := t.ticks + int64(int32(timestamp-t.newest))
	return t.base + time.Duration(ticks/t.rate)*time.Second + time.Duration(ticks%t.rate*int64(time.Second)/t.rate)
}

// advance makes timestamp the newest and returns the step to it.
func (t *timeline) advance(timestamp uint32) int32 {
	step := int32(timestamp - t.newest)
	t.ticks += int64(step)
	t.newest = timestamp
	return step
}

// anchor makes timestamp the newest, at the given media time.
func (t *timeline) anchor(timestamp uint32, media time.Duration) {
	t.base, t.ticks, t.newest = media, 0, timestamp
}
