package report_test

import (
	"os"

	"github.com/avsync/avsync/bench/report"
)

func ExamplePage_WriteText() {
	table := report.Table{Header: []string{"policy", "delay"}, Labels: 1}
	table.Add("%s\t%d", "pbc", 42)
	_ = report.Page{Sections: []report.Section{{Title: "wi-fi", Table: table}}}.WriteText(os.Stdout)
	// Output:
	// wi-fi
	//   policy  delay
	//   pbc        42
}
