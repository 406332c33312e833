package apicheck

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var add = flag.Bool("add", false, "add what is new to promised.txt")

const module = "github.com/avsync/avsync/"

func output(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), name, args...).Output()
	if err != nil {
		t.Fatalf("%s %v: %v", name, args, err)
	}
	return string(out)
}

// shortName is a package's path within the module, or "avsync" for the root package.
func shortName(path string) string {
	if path+"/" == module {
		return "avsync"
	}
	return strings.TrimPrefix(path, module)
}

func qualify(p *types.Package) string { return shortName(p.Path()) }

// bare writes a type without the names of parameters, which may change.
func bare(t types.Type) string {
	s, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, qualify)
	}
	list := func(tuple *types.Tuple) string {
		var each []string
		for v := range tuple.Variables() {
			each = append(each, bare(v.Type()))
		}
		return "(" + strings.Join(each, ", ") + ")"
	}
	return "func" + list(s.Params()) + map[bool]string{true: "..."}[s.Variadic()] + " " + list(s.Results())
}

// promises returns a line for each thing about an object that a program could depend on.
func promises(o types.Object) (lines []string) {
	name := qualify(o.Pkg()) + "." + o.Name()
	named, ok := o.Type().(*types.Named)
	if c, isConst := o.(*types.Const); isConst {
		return []string{fmt.Sprint(name, " ", bare(c.Type()), " = ", c.Val())}
	}
	if _, isType := o.(*types.TypeName); !isType || !ok {
		return []string{name + " " + bare(o.Type())}
	}
	switch u := named.Underlying().(type) {
	case *types.Struct:
		lines = append(lines, name+" struct")
		for i := range u.NumFields() {
			if f := u.Field(i); f.Exported() {
				lines = append(lines, strings.TrimSpace(fmt.Sprint(name, ".", f.Name(), " ", bare(f.Type()), " ", u.Tag(i))))
			}
		}
	case *types.Interface: // in one line, as one more method breaks those who implement it
		var methods []string
		for m := range u.Methods() {
			methods = append(methods, m.Name()+" "+bare(m.Type()))
		}
		lines = append(lines, name+" interface { "+strings.Join(methods, "; ")+" }")
	default:
		lines = append(lines, name+" "+bare(u))
	}
	for m := range types.NewMethodSet(types.NewPointer(named)).Methods() {
		if m.Obj().Exported() {
			lines = append(lines, name+"."+m.Obj().Name()+" "+bare(m.Type()))
		}
	}
	return lines
}

// keys returns the paths of the values in a type's JSON.
func keys(path string, t types.Type) (lines []string) {
	switch u := t.Underlying().(type) {
	case *types.Pointer:
		return keys(path, u.Elem())
	case *types.Slice:
		return keys(path+"[]", u.Elem())
	case *types.Struct:
		for i := range u.NumFields() {
			if key, _, _ := strings.Cut(reflect.StructTag(u.Tag(i)).Get("json"), ","); key != "" {
				lines = append(lines, keys(path+"."+key, u.Field(i).Type())...)
			}
		}
	}
	return append(lines, path)
}

func exported(t *testing.T) (lines []string) {
	t.Helper()
	files, public := map[string]string{}, []string{}
	for line := range strings.Lines(output(t, "go", "list", "-export", "-deps", "-f", "{{.Name}} {{.ImportPath}} {{.Export}}", module+"...")) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 3)
		if files[fields[1]] = fields[2]; fields[0] != "main" && strings.HasPrefix(fields[1]+"/", module) && !strings.Contains(fields[1], "/internal/") {
			public = append(public, fields[1])
		}
	}
	from := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	scope := func(path string) *types.Scope {
		p, err := from.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		return p.Scope()
	}
	for _, path := range public {
		for _, name := range scope(path).Names() {
			if token.IsExported(name) {
				lines = append(lines, promises(scope(path).Lookup(name))...)
			}
		}
	}
	return append(lines, keys("report", scope(module+"internal/receiver").Lookup("Report").Type())...)
}

var flagLine, commandLine = regexp.MustCompile(`(?m)^ {2,6}(?:-\w, )?(--[\w-]+)`), regexp.MustCompile(`(?m)^  ([a-z]+)\b`)

func flags(t *testing.T) (lines []string) {
	t.Helper()
	bin := t.TempDir()
	output(t, "go", "build", "-o", bin, module+"cmd/...")
	for queue := [][]string{{"avsync-send"}, {"avsync-recv"}, {"avsync-relay"}, {"avsync-bench"}}; len(queue) > 0; queue = queue[1:] {
		command := queue[0]
		help, commands, _ := strings.Cut(output(t, filepath.Join(bin, command[0]), append(command[1:], "--help")...), "\nCommands:")
		for _, m := range flagLine.FindAllStringSubmatch(help, -1) {
			lines = append(lines, strings.Join(command, " ")+" "+m[1])
		}
		for _, m := range commandLine.FindAllStringSubmatch(commands, -1) {
			queue = append(queue, []string{command[0], m[1]})
		}
		if opening, _, _ := strings.Cut(help, "\nFlags:"); !strings.Contains(opening, "  "+strings.Join(command, " ")+" ") {
			t.Errorf("the help of %v opens with no example", command)
		}
	}
	return lines
}

func TestPromisesAreKept(t *testing.T) {
	text, err := os.ReadFile("promised.txt")
	if err != nil {
		t.Fatal(err)
	}
	promised, present := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' }), append(exported(t), flags(t)...)
	for _, line := range promised {
		if !slices.Contains(present, line) {
			t.Errorf("gone or changed: %s", line)
		}
	}
	for _, line := range present {
		switch {
		case strings.Contains(line, "internal/"):
			t.Errorf("users cannot name its type: %s", line)
		case slices.Contains(promised, line):
		case *add:
			promised = append(promised, line)
		default:
			t.Errorf("new, and to be kept for ever once added with go test ./internal/apicheck -add: %s", line)
		}
	}
	if slices.Sort(promised); *add {
		if err := os.WriteFile("promised.txt", []byte(strings.Join(promised, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
