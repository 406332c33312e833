package interop

import (
	"encoding/binary"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestTheDemoIsHeardWithNoOtherProgram(t *testing.T) {
	r := soleRig(t, "pulseaudio", "parec")
	t.Parallel()
	r.startPulseAudio(nullSink("desk"))
	r.start(r.private() + "parec -v --raw -d desk.monitor --format=s16le --rate=8000 --channels=1 --latency-msec=20 heard.raw").await("Stream successfully created")
	// The PATH has only our commands.
	printed := r.run(r.private() + "PATH=" + os.Getenv(binVariable) + " avsync-recv --demo --duration 5s")

	const loud, pause = 1 << 15 / 10, 8000 / 2
	notes, quiet := 0, pause
	heard := r.read("heard.raw")
	for sample := range slices.Chunk(heard[:len(heard)&^1], 2) {
		if quiet++; int16(binary.LittleEndian.Uint16(sample)) > loud {
			if quiet > pause {
				notes++
			}
			quiet = 0
		}
	}
	if notes < 3 || !strings.Contains(printed, "--web") {
		t.Errorf("%d notes were heard:\n%s", notes, printed)
	}
}
