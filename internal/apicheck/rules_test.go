package apicheck

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// TestCoresHaveNoIO names the thin wrappers, which alone may read the clock, start goroutines or open sockets.
func TestCoresHaveNoIO(t *testing.T) {
	wrappers := []string{"playout/stream.go", "intermedia/player.go", "intermedia/remote.go", "audio/stream.go"}
	for core := range strings.FieldsSeq("playout intermedia audio transport/cmmr transport/dense transport/dcm transport/linkstate transport/placement transport/routing internal/mesh/router internal/mesh/attach transport/relay/internal/tunnel") {
		paths, _ := filepath.Glob(filepath.Join("../..", core, "*.go"))
		if len(paths) == 0 {
			t.Errorf("there is no %s", core)
		}
		for _, path := range paths {
			if strings.HasSuffix(path, "_test.go") || slices.Contains(wrappers, core+"/"+filepath.Base(path)) {
				continue
			}
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
			if err != nil {
				t.Fatal(err)
			}
			for node := range ast.Preorder(file) {
				switch n := node.(type) {
				case *ast.GoStmt:
					t.Errorf("%s starts a goroutine", path)
				case *ast.SelectorExpr:
					from, ok := n.X.(*ast.Ident)
					if ok && (from.Name == "net" || from.Name == "os" || from.Name == "time" && slices.Contains(strings.Fields("Now Since Until Sleep After AfterFunc NewTimer NewTicker"), n.Sel.Name)) {
						t.Errorf("%s uses %s.%s", path, from.Name, n.Sel.Name)
					}
				}
			}
		}
	}
}

func TestImportingIsCheap(t *testing.T) {
	for path := range strings.FieldsSeq(output(t, "go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", module+"playout", module+"intermedia")) {
		if !slices.Contains([]string{strings.TrimSuffix(module, "/"), "github.com/pion/rtp", "github.com/pion/rtcp", "github.com/pion/randutil"}, path) {
			t.Errorf("they need %s", path)
		}
	}
}

func TestTheRootPackageIsLight(t *testing.T) {
	for _, system := range []string{"linux", "windows", "darwin"} {
		t.Setenv("GOOS", system)
		for path := range strings.FieldsSeq(output(t, "go", "list", "-deps", strings.TrimSuffix(module, "/"))) {
			if strings.Contains(path, "/gopus") || strings.Contains(path, "/oto") || strings.Contains(path, "pion/webrtc") {
				t.Errorf("on %s it needs %s", system, path)
			}
		}
	}
}
