// Package architecture has only tests. They hold the module to docs/architecture.md, whose table of
// layers they read. Start with TestImportsPointDown.
package architecture

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const module = "example.com/archived/"

var root = os.DirFS("../..")

// source is a Go file other than a test, whatever its build tags.
type source struct {
	*ast.File
	path string
	pkg  string
}

// short names a package as the table does.
func short(dir string) string { return strings.TrimPrefix(dir, "internal/") }

func forTests(pkg string) bool { return strings.HasSuffix(pkg, "test") || pkg == "testenv" }

func importPath(spec *ast.ImportSpec) string { return strings.Trim(spec.Path.Value, `"`) }

func sources(t *testing.T) (all []source) {
	t.Helper()
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && (entry.Name() == "testdata" || strings.HasPrefix(entry.Name(), ".")):
			return fs.SkipDir
		case entry.IsDir() || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		text, err := fs.ReadFile(root, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ParseComments|parser.SkipObjectResolution)
		all = append(all, source{file, name, short(path.Dir(name))})
		return err
	})
	if err != nil || len(all) == 0 {
		t.Fatalf("%d Go files were read: %v", len(all), err)
	}
	return all
}

// product leaves out the packages that only serve tests.
func product(t *testing.T) []source {
	t.Helper()
	return slices.DeleteFunc(sources(t), func(s source) bool { return forTests(s.pkg) })
}

// layers returns the packages in the first column of the table, from the top down.
func layers(t *testing.T) (order []string) {
	t.Helper()
	page, err := fs.ReadFile(root, "docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "\n## Layers\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, cell := range regexp.MustCompile("(?m)^\\| `(.+?)` \\|").FindAllStringSubmatch(section, -1) {
		order = append(order, strings.Split(cell[1], "`, `")...)
	}
	return order
}

func TestEveryPackageHasOnePlace(t *testing.T) {
	order, exists := layers(t), map[string]bool{}
	for _, s := range product(t) {
		if !exists[s.pkg] && !slices.Contains(order, s.pkg) {
			t.Errorf("give %s its place among the layers in docs/architecture.md", s.pkg)
		}
		exists[s.pkg] = true
	}
	for i, pkg := range order {
		if !exists[pkg] || slices.Index(order, pkg) != i {
			t.Errorf("docs/architecture.md lists %s twice, or there is no such package", pkg)
		}
	}
}

func TestImportsPointDown(t *testing.T) {
	order := layers(t)
	for _, s := range product(t) {
		for _, spec := range s.Imports {
			dir, ours := strings.CutPrefix(importPath(spec), module)
			if place := slices.Index(order, short(dir)); ours && place >= 0 && place < slices.Index(order, s.pkg) {
				t.Errorf("%s imports %s, which stands above it", s.path, dir)
			}
		}
	}
}

func TestProductImportsNoTestSupport(t *testing.T) {
	for _, s := range product(t) {
		for _, spec := range s.Imports {
			if dir, ours := strings.CutPrefix(importPath(spec), module); ours && forTests(short(dir)) || dir == "testing" {
				t.Errorf("%s imports %s, which is for tests", s.path, dir)
			}
		}
	}
}

func TestOnlyCommandsReadTheWallClock(t *testing.T) {
	for _, s := range product(t) {
		i := slices.IndexFunc(s.Imports, func(spec *ast.ImportSpec) bool { return importPath(spec) == "time" })
		if i < 0 || s.pkg == "cmd/archived" || s.pkg == "bench" {
			continue
		}
		name := "time"
		if alias := s.Imports[i].Name; alias != nil {
			name = alias.Name
		}
		for node := range ast.Preorder(s.File) {
			if use, ok := node.(*ast.SelectorExpr); ok && slices.Contains([]string{"Now", "Since", "Until"}, use.Sel.Name) {
				if from, ok := use.X.(*ast.Ident); ok && from.Name == name {
					t.Errorf("%s uses time.%s; take the time as an argument", s.path, use.Sel.Name)
				}
			}
		}
	}
}

func TestEveryPackageHasOneComment(t *testing.T) {
	comments := map[string]int{}
	for _, s := range sources(t) {
		n := comments[s.pkg]
		if s.Doc.Text() != "" {
			n++
		}
		comments[s.pkg] = n
	}
	for pkg, n := range comments {
		if n != 1 {
			t.Errorf("%s has %d package comments; it needs one, with its job and where to start", pkg, n)
		}
	}
}
