// Package report lays results out as text, or as a page of HTML that needs no other file.
//
// It is for those who write experiments like those of package bench.
package report

import (
	"bufio"
	"bytes"
	"cmp"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/avsync/avsync/internal/encoding/usertext"
)

// Page is a whole report.
type Page struct {
	Title string
	// Method says how the figures were made. Only HTML shows it.
	Method   string
	Sections []Section
	// Summary, if it has a title, is first on a page and last in text, where each is read first.
	Summary Section
}

// Section is any of some paragraphs, a table and some charts.
type Section struct {
	Title  string
	Table  Table
	Charts []Chart
	// Paragraphs come first. Only HTML shows them.
	Paragraphs []Paragraph
}

// Paragraph is plain text under a lead, which may be empty.
type Paragraph struct {
	Lead, Text string
	// WAV, unless it is empty, is a file of sound to play from the page.
	WAV []byte
}

// sound returns the attribute that embeds a file. Base64 has no character that could end it.
func sound(wav []byte) template.HTMLAttr {
	return template.HTMLAttr(`src="data:audio/wav;base64,` + base64.StdEncoding.EncodeToString(wav) + `"`)
}

// Table has text in its first Labels columns, and figures in the rest.
type Table struct {
	Header []string
	Labels int
	Rows   [][]string
}

// Add appends a row. Its cells are separated by tabs in format, which is as for [fmt.Sprintf].
func (t *Table) Add(format string, args ...any) {
	for i, arg := range args {
		if text, ok := arg.(string); ok {
			args[i] = usertext.Printable(text) // which also keeps a name from adding cells
		}
	}
	t.Rows = append(t.Rows, strings.Split(fmt.Sprintf(format, args...), "\t"))
}

// WriteText writes the tables, in aligned columns.
func (p Page) WriteText(w io.Writer) error {
	var out bytes.Buffer
	for _, s := range slices.Concat(p.Sections, []Section{p.Summary}) {
		if len(s.Table.Rows) == 0 {
			continue
		}
		if out.Len() > 0 {
			out.WriteByte('\n')
		}
		fmt.Fprintln(&out, usertext.Printable(s.Title))
		s.Table.write(&out)
	}
	_, err := out.WriteTo(w)
	return err
}

func (t Table) write(out *bytes.Buffer) {
	rows, widths := append([][]string{t.Header}, t.Rows...), make([]int, len(t.Header))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, row := range rows {
		for i, cell := range row {
			if i < t.Labels {
				fmt.Fprintf(out, "  %-*s", widths[i], cell)
			} else {
				fmt.Fprintf(out, "  %*s", widths[i], cell)
			}
		}
		out.WriteByte('\n')
	}
}

// Signature is how every page of HTML starts.
const Signature = "<!doctype html>\n<html lang=\"en\" class=\"avsync-report\">"

//go:embed page.html
var pageHTML string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{"draw": draw, "sound": sound, "printable": usertext.Printable}).Parse(Signature + "\n" + pageHTML))

// WriteHTML writes the page.
func (p Page) WriteHTML(w io.Writer) error {
	if p.Summary.Title != "" {
		p.Sections = slices.Concat([]Section{p.Summary}, p.Sections)
	}
	out := bufio.NewWriter(w)
	return cmp.Or(pageTemplate.Execute(out, p), out.Flush())
}
