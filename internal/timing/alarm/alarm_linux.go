package alarm

import (
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Alarm is a timerfd in Go's poller. One goroutine may wait while others set it.
type Alarm struct {
	file *os.File
	raw  syscall.RawConn

	mu sync.Mutex
	at time.Time // zero unless it is set

	// These are made once, as a method value is allocated.
	armFunc  func(fd uintptr)
	rungFunc func(fd uintptr) bool
}

// New returns an alarm that is not set.
func New() (*Alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	a := &Alarm{file: os.NewFile(uintptr(fd), "timerfd")}
	a.armFunc, a.rungFunc = a.arm, a.rung
	a.raw, err = a.file.SyscallConn()
	return a, err
}

// Set makes the alarm ring once, at a time that derives from [time.Now], in place of any that was set before.
func (a *Alarm) Set(at time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !at.Equal(a.at) {
		a.at = at
		_ = a.raw.Control(a.armFunc) // it fails only once the alarm is closed
	}
}

// arm never blocks, so the scheduler is not told of it, which would wake the runtime's monitor thread.
func (a *Alarm) arm(fd uintptr) {
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(max(int64(time.Until(a.at)), 1))} // 0 would disarm it
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0)
}

// Wait returns true when the alarm rings, and false once it is closed.
func (a *Alarm) Wait() bool { return a.raw.Read(a.rungFunc) == nil }

// rung asks the clock, which saves reading the timerfd: the poller reports each expiry, read or not.
func (a *Alarm) rung(uintptr) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.at.IsZero() || time.Until(a.at) > 0 {
		return false
	}
	a.at = time.Time{}
	return true
}

// Close ends a blocked [Alarm.Wait]. It may be called more than once.
func (a *Alarm) Close() { _ = a.file.Close() }
