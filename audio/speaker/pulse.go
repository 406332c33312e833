package speaker

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/jfreymuth/pulse/proto"

	"github.com/avsync/avsync/audio"
)

const (
	// The server is asked when its sound is heard every pollInterval. The median of the
	// last keptAnswers is believed, and a stream is used once it has given settledAnswers.
	pollInterval                = 50 * time.Millisecond
	keptAnswers, settledAnswers = 7, 5
	// redialInterval is how often a server or a sink that has gone is looked for.
	redialInterval = 500 * time.Millisecond
	// Two underruns within troubled add a block to the buffer, up to mostExtra.
	troubled, mostExtra = 30 * time.Second, 10
)

var errSuspended = errors.New("the sink takes no sound")

// pulse is the output to PulseAudio, or to PipeWire's server for its clients. While no stream
// plays it takes sound by the system's clock, so that all else that depends on its pace goes on.
type pulse struct {
	format  audio.Format
	cfg     Config
	room    chan struct{}
	stop    context.CancelFunc
	workers sync.WaitGroup
	lost    chan struct{} // is signalled when a stream has failed
	block   []byte

	mu       sync.Mutex
	stream   *pulseStream // nil unless one plays
	wanted   int          // bytes that the server has asked for, less those that room has been given for
	written  int64
	origin   time.Time // when the stream's first byte was heard
	begun    bool
	missed   bool // the user has been told that there is no sound
	extra    int
	underrun time.Time
	news     []string
}

func openPulse(f audio.Format, cfg Config) (*pulse, error) {
	cfg.Device = cmp.Or(cfg.Device, os.Getenv("PULSE_SINK"))
	p := &pulse{format: f, cfg: cfg, room: make(chan struct{}, time.Second/Block), lost: make(chan struct{}, 1)}
	stream, err := dialPulse(f, cfg.Device, p)
	if err != nil {
		return nil, err
	}
	var ctx context.Context
	ctx, p.stop = context.WithCancel(context.Background())
	p.workers.Go(func() { p.run(ctx, stream) })
	p.workers.Go(func() { p.pace(ctx) })
	return p, nil
}

// run follows one stream after another, as the server restarts or the sink comes and goes.
func (p *pulse) run(ctx context.Context, stream *pulseStream) {
	for {
		if stream != nil {
			err := p.follow(ctx, stream)
			if stream.close(); ctx.Err() == nil {
				p.miss(err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(redialInterval):
			stream, _ = dialPulse(p.format, p.cfg.Device, p) // the user knows that there is none
		}
	}
}

// follow plays silence on a stream until its timing is known, and then puts it to use. It returns once that has failed.
func (p *pulse) follow(ctx context.Context, stream *pulseStream) error {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	p.prime(stream)
	if err := stream.start(); err != nil {
		return err
	}
	var origins []time.Time
	for read, readAt := int64(0), time.Now(); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-stream.hungry:
			p.prime(stream)
			continue
		case <-poll.C:
		}
		origin, position, err := stream.origin()
		switch stuck := time.Since(readAt); {
		case err != nil:
			return err
		case position != read:
			read, readAt = position, time.Now()
			if origins = append(origins[max(len(origins)+1-keptAnswers, 0):], origin); len(origins) >= settledAnswers {
				p.use(stream, slices.SortedFunc(slices.Values(origins), time.Time.Compare)[len(origins)/2])
			}
		case read > 0 && stuck > pulseTimeout:
			return errSuspended
		case stuck > patience: // a new stream would fare no better
			p.miss(errSuspended)
		}
	}
}

// prime gives a stream that is not yet in use as much silence as it has asked for.
func (p *pulse) prime(stream *pulseStream) {
	p.mu.Lock()
	owed := stream.owed
	stream.owed = 0
	p.mu.Unlock()
	if owed > 0 {
		stream.primed += int64(owed)
		stream.write(make([]byte, owed))
	}
}

// use notes when a stream's first byte was heard, and has the sound go to it.
func (p *pulse) use(stream *pulseStream, origin time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.origin = origin; p.stream == stream {
		return
	}
	if p.missed {
		p.news = append(p.news, "the sound is back")
	}
	p.stream, p.written, p.extra, p.begun, p.missed = stream, stream.primed, 0, true, false
	p.wanted = -len(p.room) * size(p.format, Block)
	p.want(stream.owed)
	stream.owed = 0
}

// miss goes on without a stream, and tells the user why, once.
func (p *pulse) miss(cause error) {
	text := "the sound server has gone"
	if errors.Is(cause, proto.ErrNoSuchEntity) {
		text = "the sink has gone"
	} else if errors.Is(cause, errSuspended) {
		text = "the sink is suspended"
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.missed {
		p.news = append(p.news, text+"; the sound will go on when it is back")
	}
	if p.stream != nil {
		signal(p.lost)
	}
	p.stream, p.begun, p.missed = nil, true, true
}

// pace makes room by the system's clock whenever no stream plays.
func (p *pulse) pace(ctx context.Context) {
	tick := time.NewTimer(Block)
	defer tick.Stop()
	for last := time.Now(); ; {
		p.mu.Lock()
		if blocks := time.Since(last) / Block; p.stream == nil && len(p.lost) == 0 {
			p.want(int(blocks) * size(p.format, Block))
			last = last.Add(blocks * Block)
			tick.Reset(time.Until(last.Add(Block)))
		}
		p.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		case <-p.lost:
			last = time.Now()
		}
	}
}

// asked takes a request of the server's. It is never repeated, so one that comes before its stream is in use is kept.
func (p *pulse) asked(stream *pulseStream, bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stream == stream {
		p.want(bytes)
		return
	}
	stream.owed += bytes
	signal(stream.hungry)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// want makes room for some bytes, rounded up to whole blocks. p.mu must be held.
func (p *pulse) want(bytes int) {
	for p.wanted += bytes; p.wanted > 0 && len(p.room) < cap(p.room); p.wanted -= size(p.format, Block) {
		p.room <- struct{}{}
	}
}

// ranDry notes an underrun. A machine that is too busy for the buffer gets a longer one.
func (p *pulse) ranDry(stream *pulseStream) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stream != stream {
		return
	}
	if time.Since(p.underrun) < troubled && p.extra < mostExtra {
		p.extra++
		p.want(size(p.format, Block))
	}
	p.underrun = time.Now()
}

func (p *pulse) ready() chan struct{} { return p.room }

func (p *pulse) latency(now time.Time) (time.Duration, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stream == nil {
		// Once it has begun, the sound must go on by a guess, or it would fall behind and have to hurry.
		return pulseBuffer, p.begun
	}
	return p.origin.Add(length(p.format, p.written)).Sub(now), true
}

func (p *pulse) write(_ time.Time, samples []float32) {
	p.block = audio.AppendPCM(p.block[:0], samples, 16)
	p.mu.Lock()
	stream, news := p.stream, p.news
	p.written, p.news = p.written+int64(len(p.block)), nil
	p.want(0) // what a stall has left owing may not have fitted
	p.mu.Unlock()
	if stream != nil {
		stream.write(p.block)
	}
	for _, text := range news {
		if p.cfg.Warn != nil {
			p.cfg.Warn(text)
		}
	}
}

func (*pulse) err() error { return nil }

func (p *pulse) close() error {
	p.stop()
	p.workers.Wait()
	return nil
}
