//go:build speex && cgo

package replay

// #cgo LDFLAGS: -lspeexdsp
// #include <speex/speex_jitter.h>
//
// enum { span = 160 };
//
// static void put(JitterBuffer *b, spx_uint32_t index) {
//     char byte = 0;
//     JitterBufferPacket p = {&byte, 1, index * span, span, index, index};
//     jitter_buffer_put(b, &p);
// }
//
// static int get(JitterBuffer *b) {
//     char byte;
//     spx_int32_t offset;
//     JitterBufferPacket p = {&byte, 1};
//     int status = jitter_buffer_get(b, &p, span, &offset);
//     jitter_buffer_tick(b);
//     return status == JITTER_BUFFER_OK ? (int)p.user_data : -1;
// }
import "C"

import "github.com/avsync/avsync/bench/trace"

// speexQueue is the jitter buffer of speexdsp, with its default settings.
type speexQueue struct{ buffer *C.JitterBuffer }

func speexPolicies() []Policy {
	return []Policy{baseline(speexName, func(t trace.Trace) Schedule {
		q := speexQueue{C.jitter_buffer_init(C.span)}
		defer C.jitter_buffer_destroy(q.buffer)
		return pace(t, q)
	})}
}

func (q speexQueue) put(i int) { C.put(q.buffer, C.spx_uint32_t(i)) }

func (q speexQueue) get() (int, bool) {
	i := int(C.get(q.buffer))
	return i, i >= 0
}
