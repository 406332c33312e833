package alarm

import (
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// ShortenSlices asks that the process run in short turns. From Linux 6.12 on, it then need not wait for
// a busy neighbour's turn to end when it wakes. That takes no rights, and gives it no greater share of the CPU.
// Later threads and child processes inherit it. Where it is refused, nothing changes.
func ShortenSlices() {
	const slice = 200 * time.Microsecond
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		if attr, err := unix.SchedGetAttr(id, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
			attr.Runtime = uint64(slice)
			_ = unix.SchedSetAttr(id, attr, 0)
		}
	}
}
