package wav

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/avsync/avsync/audio"
)

var mono = audio.Format{Rate: 8000, Channels: 1}

func TestAFileHasAllItsSamplesOnceFinished(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "out.wav"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	w, err := NewWriter(file, mono)
	var samples []byte
	for i := 0; i < 60 && err == nil; i++ { // two batches and part of a third
		block := make([]float32, 80)
		block[0] = float32(i) / 100
		samples, err = audio.AppendPCM(samples, block, 16), w.Write(block)
	}
	if err == nil {
		err = w.Finish()
	}
	if got, _ := os.ReadFile(file.Name()); err != nil || !bytes.Equal(got, append(Header(mono, 9600), samples...)) {
		t.Errorf("the file has %d bytes: %v", len(got), err)
	}
}

func TestAPipeGetsEachBlockAtOnce(t *testing.T) {
	var pipe bytes.Buffer
	w, err := NewWriter(&pipe, mono)
	if err == nil {
		err = w.Write(make([]float32, 80))
	}
	if err != nil || pipe.Len() != headerSize+160 {
		t.Errorf("it has %d bytes: %v", pipe.Len(), err)
	}
}
