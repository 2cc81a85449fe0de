package zcom_test

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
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

// layer ranks a package as docs/architecture.md does, from 0 at the bottom.
func layer(path string) int {
	for rank, members := range [][]string{
		{"shm", "internal/queue/exitwatch", "internal/queue/fence", "internal/util/netpoll"}, {"alloc", "ring"}, {"tables", "tables/tpf"},
		{"internal/ldm", "internal/saved", "internal/ttgen", "internal/util/usertext", "internal/util/wholefile"}, {""},
	} {
		if slices.Contains(members, strings.TrimPrefix(strings.TrimPrefix(path, module), "/")) {
			return rank
		}
	}
	if strings.HasPrefix(path, module+"/internal/") {
		return 5
	}
	return 6
}

func TestImportsPointDown(t *testing.T) {
	for _, line := range list(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		paths := strings.Fields(line)
		for _, imported := range paths[1:] {
			if strings.HasPrefix(imported, module) && layer(imported) > layer(paths[0]) {
				t.Errorf("%s imports %s, which is above it", paths[0], imported)
			}
		}
	}
}

func TestImportingZcomLinksThreeModules(t *testing.T) {
	linked := list(t, "-deps", "-f", "{{with .Module}}{{.Path}}{{else}}{{if eq .ImportPath `testing` `net` `runtime/cgo`}}{{.ImportPath}}{{end}}{{end}}", ".")
	rig.Equal(t, "what is linked", strings.Join(slices.Compact(slices.Sorted(slices.Values(linked))), " "),
		"github.com/edsrzf/mmap-go github.com/klauspost/cpuid/v2 github.com/zcomrt/zcom golang.org/x/sys")
}
