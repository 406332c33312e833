package speaker

import (
	"cmp"
	"context"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/avsync/avsync/audio"
)

const (
	// The server is asked when its sound is heard every pollInterval, and the median of a few answers is believed.
	pollInterval = 50 * time.Millisecond
	// redialInterval is how often a server that has gone is looked for.
	redialInterval = 500 * time.Millisecond
	// Two underruns within troubled add a block to the buffer, up to mostExtra.
	troubled, mostExtra = 30 * time.Second, 10
)

// pulse is the output to PulseAudio, or to PipeWire's server for its clients. While there is no
// server it takes sound by the system's clock, so that all else that depends on its pace goes on.
type pulse struct {
	format audio.Format
	cfg    Config
	room   chan struct{}
	stop   context.CancelFunc
	done   chan struct{}
	block  []byte

	mu      sync.Mutex
	stream  *pulseStream // nil while there is no server
	wanted  int          // bytes that the server has asked for, less those that room has been given for
	written int64
	// origins has when the stream's first byte was heard, by each of the last answers.
	origins  []time.Time
	origin   time.Time
	begun    bool
	extra    int
	underrun time.Time
	news     []string
}

func openPulse(f audio.Format, cfg Config) (*pulse, error) {
	cfg.Device = cmp.Or(cfg.Device, os.Getenv("PULSE_SINK"))
	p := &pulse{format: f, cfg: cfg, room: make(chan struct{}, time.Second/Block), done: make(chan struct{})}
	stream, err := p.connect()
	if err != nil {
		return nil, err
	}
	var ctx context.Context
	ctx, p.stop = context.WithCancel(context.Background())
	go p.run(ctx, stream)
	return p, nil
}

func (p *pulse) connect() (*pulseStream, error) {
	stream, err := dialPulse(p.format, p.cfg.Device, p)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	p.stream, p.wanted, p.written, p.origins, p.extra = stream, -len(p.room)*size(p.format, Block), 0, nil, 0
	missing := stream.missing + stream.early
	p.mu.Unlock()
	p.want(missing)
	return stream, nil
}

// asked takes a request of the server's. It is never repeated, so one that comes before its stream is in use is kept.
func (p *pulse) asked(stream *pulseStream, bytes int) {
	p.mu.Lock()
	if p.stream != stream {
		stream.early, bytes = stream.early+bytes, 0
	}
	p.mu.Unlock()
	p.want(bytes)
}

// run follows the server's clock, and comes back to a server that has restarted.
func (p *pulse) run(ctx context.Context, stream *pulseStream) {
	defer close(p.done)
	for stream != nil {
		p.follow(ctx, stream)
		if stream.close(); ctx.Err() != nil {
			return
		}
		p.mu.Lock()
		p.stream, p.begun, p.news = nil, true, append(p.news, "the sound server has gone; the sound will go on when it is back")
		p.mu.Unlock()
		stream = p.await(ctx)
	}
}

// follow returns once the stream has failed.
func (p *pulse) follow(ctx context.Context, stream *pulseStream) {
	const kept = 7
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for started := false; ; started = true {
		select {
		case <-ctx.Done():
			return
		case <-poll.C:
		}
		if !started && stream.start() != nil { // it has been filled by now
			return
		}
		origin, running, err := stream.origin()
		if err != nil {
			return
		}
		if running {
			p.mu.Lock()
			p.origins = append(p.origins[max(len(p.origins)+1-kept, 0):], origin)
			p.origin = slices.SortedFunc(slices.Values(p.origins), time.Time.Compare)[len(p.origins)/2]
			p.mu.Unlock()
		}
	}
}

// await keeps the pace until there is a server again. It returns nil if ctx ends first.
func (p *pulse) await(ctx context.Context) *pulseStream {
	pace := time.NewTicker(Block)
	defer pace.Stop()
	for last, tried := time.Now(), time.Now(); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-pace.C:
		}
		blocks := time.Since(last) / Block
		p.want(int(blocks) * size(p.format, Block))
		if last = last.Add(blocks * Block); last.Sub(tried) < redialInterval {
			continue
		}
		tried = last
		if stream, err := p.connect(); err == nil {
			p.mu.Lock()
			p.news = append(p.news, "the sound server is back")
			p.mu.Unlock()
			return stream
		}
	}
}

// want makes room for some bytes, rounded up to whole blocks.
func (p *pulse) want(bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.wanted += bytes; p.wanted > 0 && len(p.room) < cap(p.room); p.wanted -= size(p.format, Block) {
		p.room <- struct{}{}
	}
}

// ranDry notes an underrun. A machine that is too busy for the buffer gets a longer one.
func (p *pulse) ranDry() {
	p.mu.Lock()
	grow := time.Since(p.underrun) < troubled && p.extra < mostExtra
	if p.underrun = time.Now(); grow {
		p.extra++
	}
	p.mu.Unlock()
	if grow {
		p.want(size(p.format, Block))
	}
}

func (p *pulse) ready() chan struct{} { return p.room }

func (p *pulse) latency(now time.Time) (time.Duration, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	const settled = 5 // answers
	if p.stream == nil || len(p.origins) < settled {
		// Once it has begun, the sound must go on by a guess, or it would fall behind and have to hurry.
		return pulseBuffer, p.begun
	}
	p.begun = true
	return p.origin.Add(length(p.format, p.written)).Sub(now), true
}

func (p *pulse) write(_ time.Time, samples []float32) {
	p.block = audio.AppendPCM(p.block[:0], samples, 16)
	p.mu.Lock()
	stream, news := p.stream, p.news
	p.written, p.news = p.written+int64(len(p.block)), nil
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
	<-p.done
	return nil
}
