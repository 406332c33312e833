package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/avsync/avsync/internal/encoding/usertext"
)

// Progress shows how far a long job has got. It shows nothing of a short one.
type Progress struct {
	w        io.Writer
	terminal bool
	next     time.Time
	drawn    bool
}

// NewProgress starts timing a job.
func NewProgress(w io.Writer) *Progress {
	f, ok := w.(*os.File)
	return &Progress{w: w, terminal: ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb", next: time.Now().Add(time.Second)}
}

// Show notes that done of total steps are done, and names the next.
func (p *Progress) Show(done, total int, step string) {
	now := time.Now()
	if now.Before(p.next) {
		return
	}
	line := fmt.Sprintf("%d of %d: %.50s", done+1, total, usertext.Printable(step))
	if p.terminal {
		p.next, p.drawn = now.Add(100*time.Millisecond), true
		fmt.Fprintf(p.w, "\r%s\x1b[K", line)
	} else {
		p.next = now.Add(2 * time.Second)
		fmt.Fprintln(p.w, line)
	}
}

// Clear takes the progress off a terminal.
func (p *Progress) Clear() {
	if p.drawn {
		fmt.Fprint(p.w, "\r\x1b[K")
	}
}
