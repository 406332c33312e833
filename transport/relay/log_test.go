package relay

import (
	"log/slog"
	"strings"
	"testing"
)

func TestALogThatIsNotReadIsNotWaitedFor(t *testing.T) {
	var out strings.Builder
	q, done := newLogQueue(), make(chan struct{})
	log := slog.New(queuedHandler{slog.NewTextHandler(&out, nil), q})
	for range cap(q.records) + 7 {
		log.Info("link up")
	}
	close(done)
	q.write(done, log)
	if lines := strings.Count(out.String(), "link up"); lines != cap(q.records) || !strings.HasSuffix(out.String(), "dropped=7\n") {
		t.Errorf("%d lines, ending in %q", lines, out.String()[out.Len()-80:])
	}
}
