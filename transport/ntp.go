package transport

import "time"

// ntpTime returns seconds since 1900 in 32.32 fixed point. It wraps in 2036, as
// the format does.
func ntpTime(t time.Time) uint64 {
	const unixEpoch = 2208988800
	return uint64(t.Unix()+unixEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}

// Reception reports give times in 16.16 fixed point, the middle of an NTP time.
const shortUnitsPerSecond = 1 << 16

func shortTime(ntp uint64) uint32 { return uint32(ntp >> 16) }

func toShort(d time.Duration) uint32 { return uint32(int64(d.Seconds() * shortUnitsPerSecond)) }

func fromShort(units int32) time.Duration {
	return time.Duration(units) * time.Second / shortUnitsPerSecond
}
