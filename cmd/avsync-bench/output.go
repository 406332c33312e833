package main

import (
	"cmp"
	"io"

	"github.com/avsync/avsync/bench"
	"github.com/avsync/avsync/bench/report"
	"github.com/avsync/avsync/cmd/internal/cli"
)

// output is the flags that say where an experiment's result goes.
type output struct {
	JSON      bool   `name:"json" help:"Print JSON in place of tables."`
	HTML      string `name:"html" help:"Also write a page with plots." placeholder:"OUT.html"`
	Overwrite bool   `help:"Replace a file that an earlier run did not write."`
}

// result is what an experiment returns. Its exported fields are its JSON.
type result interface{ Page() report.Page }

// run runs an experiment, showing its progress, and writes its result.
func (o output) run(stdout, stderr io.Writer, experiment func(bench.Options) (result, error)) error {
	var page *cli.Draft
	if o.HTML != "" {
		var err error
		if page, err = cli.NewDraft(o.HTML, report.Signature, o.Overwrite); err != nil {
			return err
		}
		defer page.Discard()
	}
	progress := cli.NewProgress(stderr)
	r, err := experiment(bench.Options{Charts: page != nil, Progress: progress.Show})
	if progress.Clear(); err != nil {
		return err
	}
	if o.JSON {
		err = cli.WriteJSON(stdout, r)
	} else {
		err = r.Page().WriteText(stdout)
	}
	if page != nil {
		return cmp.Or(page.Write(r.Page().WriteHTML), err)
	}
	return err
}
