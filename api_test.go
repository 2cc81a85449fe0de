package zcom_test

import (
	"cmp"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/promise"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const module = "github.com/zcomrt/zcom"

// list returns the lines that "go list" prints.
func list(t *testing.T, args ...string) []string {
	t.Helper()
	out := must(exec.Command("go", append([]string{"list", "-buildvcs=false"}, args...)...).Output())(t)
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func TestExportedAPIIsAsPromised(t *testing.T) {
	public := slices.DeleteFunc(list(t, "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./..."), func(path string) bool {
		top, _, _ := strings.Cut(strings.TrimPrefix(path, module+"/"), "/")
		return strings.Contains(path, "/internal/") || top == "examples" || top == "tools" // Those two export nothing.
	})
	compiled := map[string]string{}
	for _, line := range list(t, append([]string{"-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...) {
		path, file, _ := strings.Cut(line, " ")
		compiled[path] = file
	}
	from := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	var offered []string
	for _, path := range public {
		p := must(from.Import(path))(t)
		for _, name := range p.Scope().Names() {
			offered = append(offered, features(p.Scope().Lookup(name))...)
		}
	}
	for _, line := range offered {
		if strings.Contains(line, "/internal/") {
			t.Errorf("an internal type shows in the API: %s", line)
		}
	}
	promise.Keep(t, "testdata/api.list", offered)
}

// features describes an object in lines that change only if a program could tell.
func features(o types.Object) (lines []string) {
	add := func(format string, args ...any) {
		lines = append(lines, o.Pkg().Name()+"."+o.Name()+fmt.Sprintf(format, args...))
	}
	if !o.Exported() {
		return nil
	}
	switch o := o.(type) {
	case *types.Const:
		if o.Name() == "Revision" { // It is there to change.
			add(" const %s", spell(o.Type()))
		} else {
			add(" const %s = %s", spell(o.Type()), o.Val().ExactString())
		}
	case *types.Var:
		add(" var %s", spell(o.Type()))
	case *types.Func:
		add(" %s", spell(o.Type()))
	case *types.TypeName:
		if s, ok := o.Type().Underlying().(*types.Struct); ok {
			add(" struct")
			for f := range s.Fields() {
				if f.Exported() {
					add(".%s field %s", f.Name(), spell(f.Type()))
				}
			}
		} else {
			add(" type %s", spell(o.Type().Underlying()))
		}
		for m := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
			if m.Obj().Exported() && types.NewMethodSet(o.Type()).Lookup(nil, m.Obj().Name()) != nil {
				add(".%s %s", m.Obj().Name(), spell(m.Type()))
			} else if m.Obj().Exported() {
				add(".%s on a pointer %s", m.Obj().Name(), spell(m.Type()))
			}
		}
	}
	return lines
}

// spell leaves out the names of a function's parameters.
func spell(t types.Type) string {
	qualify := func(p *types.Package) string {
		if strings.Contains(p.Path(), "/internal/") {
			return p.Path()
		}
		return p.Name()
	}
	if f, ok := t.(*types.Signature); ok {
		unnamed := func(list *types.Tuple) *types.Tuple {
			var vars []*types.Var
			for v := range list.Variables() {
				vars = append(vars, types.NewParam(0, nil, "", v.Type()))
			}
			return types.NewTuple(vars...)
		}
		t = types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
	}
	return types.TypeString(t, qualify)
}

// layer returns the folder in layers that a package is in, and its rank.
func layer(t *testing.T, path string) (folder string, rank int) {
	relative := cmp.Or(strings.TrimPrefix(strings.TrimPrefix(path, module), "/"), ".")
	for folder = relative; folder != "." || relative == "."; folder = filepath.Dir(folder) {
		if rank = slices.IndexFunc(layers, func(l []string) bool { return slices.Contains(l, folder) }); rank >= 0 {
			return folder, rank
		}
	}
	t.Fatalf("%s has no layer; give it one here and in docs/architecture.md", path)
	return "", 0
}

func TestImportsPointDown(t *testing.T) {
	for _, line := range list(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		paths := strings.Fields(line)
		from, own := layer(t, paths[0])
		for _, imported := range paths[1:] {
			if !strings.HasPrefix(imported, module) {
				continue
			}
			to, its := layer(t, imported)
			allowed, fromFeature := builtOn[from]
			_, toFeature := builtOn[to]
			switch {
			case to == from:
			case its >= own:
				t.Errorf("%s imports %s, which is not below it", paths[0], imported)
			case fromFeature && toFeature && !slices.Contains(allowed, to):
				t.Errorf("%s imports the feature %s; let internal/ldm connect them", paths[0], imported)
			case to == "internal/test" && from != "internal/test":
				t.Errorf("%s imports the test support in %s", paths[0], imported)
			}
		}
	}
}

// The core may carry what features put in envelopes, but must not act on it, or even speak of it.
func TestQueueCoreKnowsNoFeature(t *testing.T) {
	words := regexp.MustCompile(`(?i:terminal|log(in|on)|bundle|multiplex)|\b(LTT|PTT|LTERM)`)
	paths := must(filepath.Glob("internal/queue/*.go"))(t)
	rig.Equal(t, "the core has source", len(paths) > 0, true)
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		for n, line := range strings.Split(string(must(os.ReadFile(path))(t)), "\n") {
			if word := words.FindString(line); word != "" {
				t.Errorf("%s:%d speaks of %q", path, n+1, word)
			}
		}
	}
}

func TestImportingZcomLinksThreeModules(t *testing.T) {
	linked := list(t, "-deps", "-f", "{{with .Module}}{{.Path}}{{else}}{{if eq .ImportPath `testing` `net` `runtime/cgo`}}{{.ImportPath}}{{end}}{{end}}", ".")
	rig.Equal(t, "what is linked", strings.Join(slices.Compact(slices.Sorted(slices.Values(linked))), " "),
		"github.com/edsrzf/mmap-go github.com/klauspost/cpuid/v2 github.com/zcomrt/zcom golang.org/x/sys")
}

// layers ranks the packages as docs/architecture.md does, from the bottom up. A folder's
// rank holds for those beneath it, unless they have one of their own.
var layers = [][]string{
	{"internal/util", "internal/queue/exitwatch", "internal/queue/fence"},
	{"shm"},
	{"alloc", "ring"},
	{"tables", "internal/errs"},
	{"internal/msg", "internal/util/version"},
	{"internal/saved", "internal/disk"},
	{"internal/wal"},
	{"internal/queue"},
	{"internal/terminal"}, {"internal/logon"}, {"internal/remote"}, {"internal/delay"}, {"internal/pubsub"}, {"internal/watch"},
	{"internal/archive"},
	{"internal/ldm"},
	{"internal/ttgen"},
	{"."},
	{"internal/capi", "internal/durable", "internal/gateway", "internal/znode"},
	{"internal/monitor"},
	{"internal/test"},
	{"cmd", "bench", "tools", "examples"},
}

// builtOn lists the features that each feature may import.
var builtOn = map[string][]string{
	"internal/terminal": nil, "internal/logon": {"internal/terminal"}, "internal/remote": nil, "internal/delay": nil,
	"internal/pubsub": nil, "internal/watch": nil, "internal/archive": {"internal/pubsub"},
}
