package alarm

import (
	"testing"
	"time"
)

func open(t *testing.T) *Alarm {
	t.Helper()
	a, err := New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(a.Close)
	return a
}

func TestItRingsEachTimeAndNeverEarly(t *testing.T) {
	a := open(t)
	for wait := -20 * time.Microsecond; wait < 200*time.Microsecond; wait += time.Microsecond {
		at := time.Now().Add(wait)
		if a.Set(at); !a.Wait() || time.Now().Before(at) {
			t.Fatalf("set for %v on, it did not ring then", wait)
		}
	}
}

func TestAWaitFollowsTheLatestSetting(t *testing.T) {
	a := open(t)
	a.Set(time.Now().Add(time.Hour))
	time.AfterFunc(time.Millisecond, func() { a.Set(time.Now()) })
	if !a.Wait() {
		t.Fatal("it did not ring when it was brought forward")
	}
	a.Set(time.Now())
	a.Set(time.Now().Add(time.Hour))
	time.AfterFunc(5*time.Millisecond, a.Close)
	if a.Wait() {
		t.Error("it rang though it was put off")
	}
}
