package diagnosis

import (
	"fmt"
	"math"
	"time"
)

// Each cause has a method here, which returns the zero finding if the call shows too little of it.

// overriding returns a cause that makes the others moot.
func (c *call) overriding() finding {
	const pacing = "Make the sender keep to real time, as ffmpeg does with -re."
	speed, lead := c.pace()
	switch {
	case c.Encrypted:
		return c.throughout(Encryption, 0, "The stream is encrypted, so it was measured but not played, and the score is that of its path.",
			"Give its key with --srtp-key-file, or in the SDP file's a=crypto.")
	case c.Misdescribed != "":
		return c.throughout(WrongDescription, 0, "The stream is not as described: "+c.Misdescribed+".", "Correct its a=rtpmap, or --format.")
	// A call that starts in a stall gains a lead too, but then keeps pace.
	case speed > fastPace && (c.slope < 1-fastPace && lead > 200*ms || len(c.periods) < leastTrend && lead > time.Second):
		return c.throughout(SenderPace, 0, fmt.Sprintf("The sender ran faster than real time, at %.3g times its pace, and got %s ahead.", speed, amount(lead)), pacing)
	case speed < slowPace && c.straight && c.slope > maxDrift:
		return c.throughout(SenderPace, 0, fmt.Sprintf("The sender ran slower than real time, at %.2g times its pace, and fell %s behind.", speed, amount(-lead)),
			"See whether the sender is short of CPU time, or its link far too slow.")
	}
	return finding{}
}

// queue sums up the delay that even the fastest frames of a slice met.
type queue struct {
	lasted, height, heightAt time.Duration
	mean                     time.Duration // over the whole call
	lost                     int           // while it stood
}

func (c *call) height(p period) time.Duration {
	return p.standing - max(c.baseline.At(p.from), c.baseline.At(p.to))
}

func (c *call) queued(p period) bool { return c.height(p) > leastQueue+c.spread/2 }

func (c *call) queue() (q queue) {
	var area float64
	for _, p := range c.periods {
		if !c.queued(p) {
			continue
		}
		length, height := time.Duration(p.slices)*sliceLength, c.height(p)
		q.lasted, q.lost, area = q.lasted+length, q.lost+p.lost, area+length.Seconds()*float64(height)
		if height > q.height {
			q.height, q.heightAt = height, p.to
		}
	}
	// What a stall held back stands in a queue too, until it has drained.
	if q.lasted < leastQueued || q.lasted < 3*c.stalls.total && q.height < 2*c.stalls.longest {
		return queue{}
	}
	q.mean = min(time.Duration(area/c.length.Seconds()), q.height)
	return q
}

func (c *call) congestion(q queue) finding {
	if q.lasted == 0 {
		return finding{}
	}
	// A queue is also to blame for its losses.
	points := delayPoints(q.height) + lossPoints(float64(q.lost)/float64(c.losses.lost+c.losses.received), c.losses.burstRatio())
	return c.during(c.queued, Congestion, points,
		fmt.Sprintf("packets waited in a queue on the path, which reached %s at %s.", amount(q.height), moment(q.heightAt)),
		"Lower the sender's bit rate, or take other traffic off the slowest link; a longer buffer would only add delay.")
}

func (c *call) loss(q queue) finding {
	l := &c.losses
	share := float64(l.lost-q.lost) / float64(max(l.lost+l.received, 1))
	if share < leastLoss || l.lost < 3 {
		return finding{}
	}
	points, lossy := lossPoints(share, l.burstRatio()), func(p period) bool { return p.lost > 0 }
	if l.burstRatio() >= leastBurst {
		text := fmt.Sprintf("%d packets were lost in a row.", l.lost)
		if l.runs > 1 {
			text = fmt.Sprintf("%d packets were lost, in runs of %.1f on average.", l.lost, float64(l.lost)/float64(l.runs))
		}
		return c.during(lossy, BurstyLoss, points, text,
			"Look for a link that drops out, such as weak Wi-Fi. Retransmission or a second path repairs such runs.")
	}
	return c.during(lossy, RandomLoss, points, fmt.Sprintf("%d packets were lost, mostly one at a time.", l.lost),
		"Look for a noisy link or a bad cable. FEC, retransmission or relays repair such losses.")
}

func (c *call) interrupted(e events, cause Cause, what, advice string) finding {
	share := float64(e.total) / float64(c.length)
	if share < leastStalled {
		return finding{}
	}
	from, text := e.longestEnd-e.longest, what+" once, for "
	if e.count > 1 {
		text = fmt.Sprintf("%s %d times, for %s in all; the longest was ", what, e.count, amount(e.total))
	}
	return finding{cause, lossPoints(share, 2), from, e.longestEnd, text + amount(e.longest) + " at " + moment(from) + ".", advice}
}

func (c *call) stalled() finding {
	return c.interrupted(c.stalls, Stalls, "The path stalled",
		"Use --profile listening if delay matters less than gaps, and look for Wi-Fi scans, handovers or a busy host.")
}

func (c *call) paused() finding {
	return c.interrupted(c.pauses, SenderPace, "The sender and its timestamps stopped", "See whether the sender's source stalls, or it is short of CPU time.")
}

// gathering names a sender at which some sound waits for at least so long.
func (c *call) gathering(least time.Duration) finding {
	if c.gathered < least {
		return finding{}
	}
	if c.batches.regular() {
		return c.throughout(SenderPace, delayPoints(c.gathered),
			fmt.Sprintf("The sound came %d packets at a time, so the first of them had waited %s.", c.batches.usual, amount(c.gathered)),
			"Make the sender send each packet when it is ready. Power saving on Wi-Fi can gather packets in the same way.")
	}
	return c.throughout(SenderPace, delayPoints(c.gathered),
		fmt.Sprintf("The sender put up to %s of sound in a packet, and the longer ones came later.", amount(c.batches.longest)),
		"Make it send shorter packets, as ffmpeg does with -max_delay 50000, or raise --min-delay.")
}

func (c *call) jittery(q queue) finding {
	least := leastSpread
	if c.Video || c.Muxed || c.gathered > 0 && c.batches.regular() {
		least *= 2
	}
	// Jitter lasts, where each stall widens only a slice or two.
	spread := c.spreadAt(max(0.85-float64(c.stalls.count)*2/float64(len(c.periods)+1), 0.5))
	if spread < least {
		return finding{}
	}
	points := delayPoints(spread)
	if c.stalls.longest < 4*spread { // those were its peaks
		points += c.stalled().points
	}
	if q.height > 2*spread { // it is the rise and fall of the queue
		points = min(points, delayPoints(0))
	}
	return c.during(func(p period) bool { return p.meanSpread() >= least }, Jitter, points,
		fmt.Sprintf("the delay varied by about %s from packet to packet.", amount(spread)),
		"The buffer covers that with delay. A wired link, or priority for this traffic, would lessen it.")
}

func (c *call) clock() finding {
	slope := math.Abs(c.baseline.slope)
	if slope < leastDrift || !c.straight || time.Duration(slope*float64(c.length)) < 5*ms+c.spread {
		return finding{}
	}
	way := "slow"
	if c.baseline.slope < 0 {
		way = "fast"
	}
	// Playout follows a drift, so it costs no more than the sound that is stretched.
	return c.throughout(SenderClock, lossPoints(slope/2, 1), fmt.Sprintf("The sender's clock ran %.0f ppm %s.", 1e6*slope, way),
		"Playout follows it, but other receivers may not; check the sender's sound card or timer.")
}
