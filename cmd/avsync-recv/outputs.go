package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/avsync/avsync/internal/cli"
	"github.com/avsync/avsync/internal/matroska"
	"github.com/avsync/avsync/internal/receiver"
)

// outputs is the recording and the report. Either may be absent.
type outputs struct {
	recordFile, reportFile *os.File
	recording              *matroska.Writer
	report                 io.Writer
}

// createOutputs opens both files before anything is played, so that a bad name costs nothing.
func createOutputs(record, report string, overwrite bool, stdout io.Writer) (_ *outputs, err error) {
	if record == "-" {
		return nil, cli.Usagef("--record needs a file, as its header is written last")
	}
	if record != "" && filepath.Clean(record) == filepath.Clean(report) {
		return nil, cli.Usagef("--record and --report are both %s", record)
	}
	o := &outputs{}
	if report == "-" {
		o.report = stdout
	} else if report != "" {
		// The report goes first, since of the two it is the lesser loss if the other cannot be opened.
		if o.reportFile, err = cli.CreateFile(report, overwrite); err != nil {
			return nil, err
		}
		o.report = o.reportFile
	}
	if record != "" {
		if o.recordFile, err = cli.CreateFile(record, overwrite); err != nil {
			discard(o.reportFile)
			return nil, err
		}
		o.recording = matroska.NewWriter(o.recordFile)
	}
	return o, nil
}

// discard closes a file that nothing was written to, and removes it unless it is a device or a link.
func discard(f *os.File) {
	if f == nil {
		return
	}
	_ = f.Close()
	if info, err := os.Lstat(f.Name()); err == nil && info.Mode().IsRegular() {
		_ = os.Remove(f.Name())
	}
}

// finish completes both files, even if one of them fails.
func (o *outputs) finish(report receiver.Report, say func(string)) error {
	var recordErr, reportErr error
	switch {
	case o.recording == nil:
	case o.recording.Empty():
		discard(o.recordFile)
		say(fmt.Sprintf("nothing was played that could be recorded, so there is no %s", o.recordFile.Name()))
	default:
		recordErr = cmp.Or(o.recording.Close(), o.recordFile.Close())
	}
	if o.report != nil {
		encoder := json.NewEncoder(o.report)
		encoder.SetIndent("", "  ")
		reportErr = encoder.Encode(report)
	}
	if o.reportFile != nil {
		reportErr = cmp.Or(reportErr, o.reportFile.Close())
	}
	return cmp.Or(recordErr, reportErr)
}
