package apicheck

import (
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// wings has, for each wing in the manual's table, the wings that it may import.
type wings map[string][]string

func readWings(t *testing.T) wings {
	t.Helper()
	page, err := os.ReadFile("../../docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	names := func(cell string) (all []string) {
		for _, m := range regexp.MustCompile("`([^`]+)`").FindAllStringSubmatch(cell, -1) {
			all = append(all, m[1])
		}
		return all
	}
	w, above := wings{}, []string{}
	for line := range strings.Lines(string(page)) {
		if !strings.HasPrefix(line, "| `") {
			continue
		}
		cells := strings.Split(line, "|")
		allowed := names(cells[3])
		if strings.TrimSpace(cells[3]) == "any above" {
			allowed = slices.Clone(above)
		}
		for _, name := range allowed {
			if !slices.Contains(above, name) {
				t.Errorf("%s may import %s, which is not above it", cells[1], name)
			}
		}
		for _, name := range names(cells[1]) {
			w[name], above = append([]string{name, "internal/encoding", "internal/timing"}, allowed...), append(above, name)
		}
	}
	return w
}

// of returns the wing of a package, or "." if it is in none.
func (w wings) of(pkg string) string {
	dir := shortName(pkg)
	for w[dir] == nil && dir != "." {
		dir = path.Dir(dir)
	}
	return dir
}

func TestImportsKeepToTheWings(t *testing.T) {
	w := readWings(t)
	const format = `{{.ImportPath}} {{join .Imports " "}} | {{join .TestImports " "}} {{join .XTestImports " "}}`
	for line := range strings.Lines(output(t, "go", "list", "-f", format, module+"...")) {
		code, tests, _ := strings.Cut(line, "|")
		pkg, imports, _ := strings.Cut(code, " ")
		wing := w.of(pkg)
		if wing == "." {
			t.Errorf("%s is in no wing of docs/architecture.md", pkg)
		}
		for imported := range strings.FieldsSeq(imports) {
			if strings.HasPrefix(imported+"/", module) && !slices.Contains(w[wing], w.of(imported)) {
				t.Errorf("%s imports %s, which docs/architecture.md does not allow", pkg, imported)
			}
		}
		for imported := range strings.FieldsSeq(tests) {
			if to := w.of(imported); strings.HasPrefix(wing, "internal/") && (to == "bench" || to == "cmd") {
				t.Errorf("the tests of %s import %s", pkg, imported)
			}
		}
	}
}

func TestInternalHasFewWings(t *testing.T) {
	if folders, err := os.ReadDir(".."); err != nil || len(folders) > 10 {
		t.Errorf("internal has %d folders, and may have 10: %v", len(folders), err)
	}
}
