package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/avsync/avsync/audio"
	"github.com/avsync/avsync/cmd/avsync-recv/internal/history"
	"github.com/avsync/avsync/cmd/internal/cli"
	"github.com/avsync/avsync/internal/media/matroska"
	"github.com/avsync/avsync/internal/media/wav"
	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/internal/session/capture"
)

// outputFlags says what to write.
type outputFlags struct {
	Record    string `help:"Record what was played, stamped with when it was played." placeholder:"OUT.mkv"`
	Report    string `help:"Write the figures as JSON; - is standard output." placeholder:"OUT.json"`
	WAV       string `name:"wav" help:"Write the sound that the speaker gets." placeholder:"OUT.wav"`
	PCM       bool   `name:"pcm" help:"Write that sound to standard output, as 16-bit little-endian samples."`
	HTML      string `name:"html" help:"Write the figures as a page, with plots." placeholder:"OUT.html"`
	Capture   string `help:"Save every datagram that comes, to replay or to open in Wireshark." placeholder:"OUT.pcapng"`
	Overwrite bool   `help:"Replace output files that exist."`
}

func (f outputFlags) validate(inputs ...string) error {
	names := slices.DeleteFunc([]string{f.Report, f.Record, f.WAV, f.HTML, f.Capture}, func(name string) bool { return name == "" })
	for i, name := range names {
		if slices.ContainsFunc(names[:i], func(other string) bool { return filepath.Clean(other) == filepath.Clean(name) }) {
			return cli.Usagef("two outputs are both %s", name)
		}
		if slices.ContainsFunc(inputs, func(input string) bool { return cli.SameFile(input, name) }) {
			return cli.Usagef("%s is an input, and cannot be an output too", name)
		}
	}
	switch {
	case f.Record == "-":
		return cli.Usagef("--record needs a file, as its header is written last")
	case f.HTML == "-" || f.Capture == "-":
		return cli.Usagef("--html and --capture need files")
	case f.WAV == "-":
		return cli.Usagef("--wav needs a file; --pcm writes sound to standard output")
	case f.PCM && f.Report == "-":
		return cli.Usagef("--pcm and --report cannot both use standard output")
	}
	return nil
}

// outputs is what is being written. Any may be absent.
type outputs struct {
	recordFile, reportFile, wavFile, htmlFile, captureFile *os.File

	recording *matroska.Writer
	report    io.Writer
	wav       *wav.Writer
	pcm       *pipe
	capture   *capture.Writer
	mix       audio.Format
	history   history.History
	warnings  []string
}

// create opens every file before anything is played, so that a bad name costs nothing.
func (f outputFlags) create(mix audio.Format, stdout io.Writer, warn func(string)) (*outputs, error) {
	var err error
	open := func(name string) (file *os.File) {
		if err == nil && name != "" && name != "-" {
			file, err = cli.CreateFile(name, f.Overwrite)
		}
		return file
	}
	// The recording goes last, since it is the greatest loss if another cannot be opened.
	o := &outputs{mix: mix, reportFile: open(f.Report), htmlFile: open(f.HTML), wavFile: open(f.WAV), captureFile: open(f.Capture), recordFile: open(f.Record)}
	if err == nil && o.wavFile != nil {
		o.wav, err = wav.NewWriter(o.wavFile, mix)
	}
	if err == nil && o.captureFile != nil {
		o.capture, err = capture.NewWriter(o.captureFile)
	}
	if err != nil {
		discard(o.reportFile, o.htmlFile, o.wavFile, o.captureFile, o.recordFile)
		return nil, err
	}
	if f.Report == "-" {
		o.report = stdout
	} else if o.reportFile != nil {
		o.report = o.reportFile
	}
	if o.recordFile != nil {
		o.recording = matroska.NewWriter(o.recordFile)
	}
	if f.PCM {
		o.pcm = newPipe(stdout, warn)
	}
	return o, nil
}

// maxWarnings bounds those on the page.
const maxWarnings = 50

// attach makes the outputs those of a receiver.
func (o *outputs) attach(cfg *receiver.Config, speaker bool) {
	if !speaker && o.wav == nil && o.pcm == nil && o.htmlFile == nil {
		cfg.Mix = audio.Format{}
	}
	say := cfg.Warn
	cfg.Recording, cfg.Hear, cfg.Warn = o.recording, o.hear, func(text string) {
		if say(text); len(o.warnings) < maxWarnings && !slices.Contains(o.warnings, text) {
			o.warnings = append(o.warnings, text)
		}
	}
}

// hear writes the mix to the outputs that take it.
func (o *outputs) hear(samples []float32) (err error) {
	if o.htmlFile != nil {
		o.history.Hear(o.mix, samples)
	}
	if o.wav != nil {
		err = o.wav.Write(samples)
	}
	if o.pcm != nil {
		err = cmp.Or(err, o.pcm.write(samples))
	}
	return err
}

// discard closes files that hold nothing, and removes those that are not devices or links.
func discard(files ...*os.File) {
	for _, f := range files {
		if f == nil {
			continue
		}
		_ = f.Close()
		if info, err := os.Lstat(f.Name()); err == nil && info.Mode().IsRegular() {
			_ = os.Remove(f.Name())
		}
	}
}

// finish completes every output, even if one of them fails.
func (o *outputs) finish(title string, report receiver.Report, say func(string)) (err error) {
	switch {
	case o.recording == nil:
	case o.recording.Empty():
		discard(o.recordFile)
		say(fmt.Sprintf("nothing was played that could be recorded, so there is no %s", o.recordFile.Name()))
	default:
		err = cmp.Or(o.recording.Close(), o.recordFile.Close())
	}
	if o.wav != nil {
		err = cmp.Or(err, o.wav.Finish(), o.wavFile.Close())
	}
	if o.capture != nil {
		err = cmp.Or(err, o.capture.Flush(), o.captureFile.Close())
	}
	if o.htmlFile != nil {
		err = cmp.Or(err, o.history.WriteHTML(o.htmlFile, title, report, o.warnings), o.htmlFile.Close())
	}
	if o.report != nil {
		err = cmp.Or(err, cli.WriteJSON(o.report, report))
	}
	if o.reportFile != nil {
		err = cmp.Or(err, o.reportFile.Close())
	}
	if o.pcm != nil {
		err = cmp.Or(err, o.pcm.close())
	}
	return err
}
