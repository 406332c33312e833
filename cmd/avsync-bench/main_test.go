package main

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/avsync/avsync/bench"
)

func run(t *testing.T, args string) (status int, stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	return program().Run(t.Context(), strings.Fields(args), &out, &errs), out.String(), errs.String()
}

func write(t *testing.T, name, text string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func setUp(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	write(t, "a.csv", "seq,send_us,recv_us\n5,0,30000\n6,20000,\n7,40000,70000\n")
	write(t, "theirs.csv", "trace,delay_ms,late_pct,shift_pct,penalty\na.csv,100,0,0,80\n")
}

func TestReplayWritesEvents(t *testing.T) {
	setUp(t)
	const want = "seq,send_us,recv_us,play_us\n5,0,30000,70000\n6,20000,,\n7,40000,70000,110000\n"
	for range 2 { // a second run replaces what the first wrote
		status, _, stderr := run(t, "replay a.csv --events out.csv")
		if got, _ := os.ReadFile("out.csv"); status != 0 || string(got) != want {
			t.Fatalf("status %d, %s, wrote %q", status, stderr, got)
		}
	}
	if _, stdout, _ := run(t, "replay a.csv --events -"); stdout != want {
		t.Errorf("printed %q", stdout)
	}
}

func TestPlayoutComparesAndPlots(t *testing.T) {
	setUp(t)
	status, stdout, stderr := run(t, "playout a.csv steps --compare theirs.csv --json --html out.html")
	var r bench.PlayoutResult
	if err := json.Unmarshal([]byte(stdout), &r); status != 0 || err != nil {
		t.Fatalf("status %d, %v, %s", status, err, stderr)
	}
	if r.Reference != "theirs" || r.Summary[0].Policy != "pbc" || r.Summary[0].DelayRatio != 0.7 {
		t.Errorf("summary %+v", r.Summary)
	}
	if page, _ := os.ReadFile("out.html"); strings.Count(string(page), "<figure") != 6 || strings.Contains(string(page), "NaN") {
		t.Errorf("the page should have three charts for each trace: %.2000s", page)
	}
}

func TestOtherCommandsPrintTables(t *testing.T) {
	setUp(t)
	for args, want := range map[string]string{
		"sync steps --video wide-gamma":   "steps + wide-gamma",
		"sync steps --html s.html":        "group",
		"video --max-delay 150ms":         "samplebuilder-500",
		"speed --each 1ms --streams 10":   "pion ns",
		"replay steps --policy mean-4dev": "mean-4dev",
	} {
		if status, stdout, stderr := run(t, args); status != 0 || !strings.Contains(stdout, want) {
			t.Errorf("%s: status %d, %s%s", args, status, stdout, stderr)
		}
	}
}

func TestMistakesAreNamedAndCostNothing(t *testing.T) {
	setUp(t)
	for _, tc := range []struct {
		args, want string
		status     int
	}{
		{"", "name a command", 2},
		{"replay a.csv --policy neteq", "use one of pbc,", 2},
		{"replay a.csv --min-delay 3s --max-delay 1s", "min delay 3s", 2},
		{"replay a.csv --events a.csv --overwrite", "would replace the input", 2},
		{"replay a.csv --events theirs.csv", "--overwrite", 1},
		{"sync a.csv", "too few pictures", 1},
		{"playout a.csv --audio --policy pion", "follows only", 2},
		{"replay a.csv --wav y --events y", "both y", 2},
		{"replay nothing.csv", "nothing.csv: no such file", 1},
		{"playout theirs.csv", "theirs.csv: it is not", 1},
		{"playout steps --compare theirs.csv --html out.html", "none of these traces", 1},
		{"playout a.csv --html no/out.html", "cannot write no/out.html", 1},
	} {
		if status, _, stderr := run(t, tc.args); status != tc.status || !strings.Contains(stderr, tc.want) {
			t.Errorf("%q: status %d, %s", tc.args, status, stderr)
		}
	}
	if files, _ := os.ReadDir("."); len(files) != 2 {
		t.Errorf("left %v", files)
	}
}

func TestReplayThroughAudioCanBeHeard(t *testing.T) {
	setUp(t)
	status, stdout, stderr := run(t, "replay a.csv --audio --wav out.wav --events -")
	// Each is pulled in the first 10 ms that start after it is due.
	if want := "seq,send_us,recv_us,play_us\n5,0,30000,80000\n6,20000,,\n7,40000,70000,120000\n"; status != 0 || stdout != want {
		t.Fatalf("status %d, %s%s", status, stdout, stderr)
	}
	sound, _ := os.ReadFile("out.wav")
	if len(sound) < 2*48*90 || int(binary.LittleEndian.Uint32(sound[40:])) != len(sound)-44 {
		t.Errorf("the file of %d bytes starts % .44x", len(sound), sound)
	}
	if status, stdout, stderr := run(t, "playout a.csv --sound out.wav"); status != 0 || !strings.Contains(stdout, "pbc-1998+audio") {
		t.Errorf("status %d, %s%s", status, stdout, stderr)
	}
	if status, _, stderr := run(t, "replay a.csv --audio --policy pion"); status != 2 || !strings.Contains(stderr, "follows only") {
		t.Errorf("status %d, %s", status, stderr)
	}
}

func TestTreeNamesNodesAsTheFileDoes(t *testing.T) {
	setUp(t)
	write(t, "g.gr", "SECTION Graph\nNodes 4\nE 1 2 1\nE 2 3 1\nE 1 3 5\nE 3 4 1\nEND\n")
	for args, want := range map[string]string{"--routing kmb": "[[1 2] [2 3]]", "": "[[1 2] [2 3]]", "--cost hops --cores 1": "[[1 3]]"} {
		status, stdout, stderr := run(t, "tree g.gr --members 1,3 --json "+args)
		var r struct{ Edges [][]string }
		if err := json.Unmarshal([]byte(stdout), &r); status != 0 || err != nil || fmt.Sprint(r.Edges) != want {
			t.Errorf("%q: status %d, %s%s", args, status, stdout, stderr)
		}
	}
	if status, _, stderr := run(t, "tree g.gr --members 1,9"); status != 2 || !strings.Contains(stderr, `no node "9"`) {
		t.Errorf("status %d, %s", status, stderr)
	}
	if status, stdout, stderr := run(t, "routing g.gr waxman-30 --study trees,placement --html r.html"); status != 0 || strings.Count(stdout, "cmmr-1998") != 4 {
		t.Errorf("status %d, %s%s", status, stdout, stderr)
	}
	if status, stdout, stderr := run(t, "mobility g.gr --moves 1 --html m.html"); status != 0 || strings.Count(stdout, "residual membership") != 2 {
		t.Errorf("status %d, %s%s", status, stdout, stderr)
	}
}
