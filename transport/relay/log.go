package relay

import (
	"context"
	"log/slog"
	"sync/atomic"
)

// logQueue holds records until they are written. The relay logs while it is locked,
// and must not stop forwarding for a pipe or a terminal that is full.
type logQueue struct {
	records chan func()
	dropped atomic.Uint64
}

func newLogQueue() *logQueue { return &logQueue{records: make(chan func(), 4096)} }

// write writes records until done is closed and none is left. It tells log of those that had no room.
func (q *logQueue) write(done <-chan struct{}, log *slog.Logger) {
	for {
		select {
		case write := <-q.records:
			write()
		case <-done:
			if len(q.records) == 0 {
				return
			}
		}
		if len(q.records) == 0 && q.dropped.Load() > 0 {
			log.Warn("the log was read too slowly", "dropped", q.dropped.Swap(0))
		}
	}
}

// queuedHandler puts a handler behind a queue.
type queuedHandler struct {
	slog.Handler
	queue *logQueue
}

func (h queuedHandler) Handle(ctx context.Context, record slog.Record) error {
	record = record.Clone()
	select {
	case h.queue.records <- func() { _ = h.Handler.Handle(ctx, record) }:
	default:
		h.queue.dropped.Add(1)
	}
	return nil
}

func (h queuedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return queuedHandler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h queuedHandler) WithGroup(name string) slog.Handler {
	return queuedHandler{h.Handler.WithGroup(name), h.queue}
}
