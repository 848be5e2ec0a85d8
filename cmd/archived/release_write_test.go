package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"example.com/archived/config"
	"example.com/archived/internal/card/cardtest"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki/pkitest"
)

var newRelease = flag.String("release", "", "write the folder of this `name` under "+releases)

// releaseCommands are run in this order, so the later ones may change the archive.
var releaseCommands = []string{
	"replicate", "status", "list", "list --kind card --verdict valid", "log", "hold", "renew --dry-run",
	"show order.p7m", "show order.xml", "show card.bin", "show personal.txt", "show doc-000099",
	"verify order.p7m", "verify", "dispose letter.txt --reason expired --dry-run",
	"check bundle.zip --trust roots.pem --trust root.cer", "check letter.ers --content kept/letter.txt",
	"check letter.ers --content kept/letter.txt --trust roots.pem --trust root.cer",
	"check kept/card.bin --card-keys keys.toml --reveal", "check kept/broken.p7m --trust root.cer", "check kept/letter.txt",
	"export order.p7m --out again.zip",
	"reindex", "add kept/letter.txt", "renew", "renew --force", "clock", "version",
}

// TestWriteRelease records this version for all later ones to be tested against:
//
//	go test ./cmd/archived -run WriteRelease -release format-2
func TestWriteRelease(t *testing.T) {
	if *newRelease == "" {
		t.Skip("it writes a fixture, and runs only with -release")
	}
	o := releaseOffice(t)
	dir := filepath.Join(releases, *newRelease)
	o.must(os.Mkdir(dir, 0o755)) // an earlier release is never written again
	o.must(os.WriteFile(filepath.Join(dir, officeFile), o.pack(), 0o644))
	o.must(os.RemoveAll(o.dir)) // or the replica would still belong to it
	t.Run("answers", func(t *testing.T) {
		moved := unpackOffice(t, dir)
		var recorded []answer
		for _, command := range releaseCommands {
			recorded = append(recorded, moved.ask(command))
		}
		moved.must(os.WriteFile(filepath.Join(dir, answersFile), append(succeed(json.MarshalIndent(recorded, "", " ")), '\n'), 0o644))
	})
	o.must(os.WriteFile(filepath.Join(dir, interfaceFile), []byte(strings.Join(interfaceNames(t), "\n")+"\n"), 0o644))
}

// releaseOffice has signatures in archive form, a card, a hold, a disposal, two renewals of which
// one changes the hash, a replica and exports. The originals of its documents are under "kept".
func releaseOffice(t *testing.T) *registry {
	const settings = "[trust]\nanchors = ['../root.cer']\n[cards]\nkey_file = '../keys.toml'\n[[replica]]\npath = '../copy'\n"
	o, issuer := newRegistry(t, ""), cardtest.NewIssuer(t)
	// The journal names the folders that files came from.
	plain := filepath.Join(os.TempDir(), "office")
	o.must(os.Rename(o.dir, plain))
	t.Cleanup(func() { _ = os.RemoveAll(plain) })
	o.dir = plain
	outside := settings + fmt.Sprintf("[[tsa]]\nurl = %q\n", o.tsa.URL())
	o.configure(outside)
	o.write("keys.toml", string(issuer.KeyFile()))
	o.add("kept/order.p7m", o.sign("order", o.signer), "kept/order.xml", xadestest.Sign(t, envelopedXML(o.signer), o.signer),
		"kept/letter.p7s", o.signDetached("a letter", o.signer), "kept/letter.txt", "a letter",
		"kept/broken.p7m", strings.Replace(o.sign("order", o.signer), "order", "other", 1),
		"kept/card.bin", string(issuer.Record(chipUID, cardtest.Blocks)), "kept/card.uid", fmt.Sprintf("% X", chipUID),
		"kept/žiadosť 100%.txt", "", "expired.txt", "to be disposed of")
	o.renewAfter(0, 3)
	o.renewAfter(oneDay, 3)
	o.configure(outside + "[intake]\nids_only = true\n")
	o.add("kept/personal.txt", "stored under its id alone")
	o.run(exitOK, o.now(), "hold", "letter.txt", "--reason", "a lawsuit")
	o.p.Set(pkitest.Date(2028, 1, 1))
	o.run(exitOK, "renew", o.now(), "--force")
	o.run(exitOK, o.now(), "dispose", "expired.txt", "--reason", "decision 1/2028", "--yes")

	// From here on it needs no outside service.
	o.configure(settings)
	o.p.Set(pkitest.Date(2032, 1, 1))
	o.run(exitOK, "renew", o.now(), "--force", "--hash", "sha512")
	o.run(exitOK, o.now(), "export", "order.p7m", "card.bin", "--out", "bundle.zip")
	o.run(exitOK, o.now(), "export", "letter.txt", "--format", "ers", "--out", "letter.ers")
	o.write("roots.pem", o.run(exitOK, o.now(), "roots"))
	o.p.Stop()
	for _, name := range []string{"a.txt", "b.txt", "expired.txt"} {
		o.must(os.Remove(o.path(name)))
	}
	return o
}

func (o *office) pack() []byte {
	var packed bytes.Buffer
	zipped := succeed(gzip.NewWriterLevel(&packed, gzip.BestCompression))
	w := tar.NewWriter(zipped)
	o.must(fs.WalkDir(os.DirFS(o.dir), ".", func(name string, e fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		header, data := &tar.Header{Name: name, Mode: int64(succeed(e.Info()).Mode().Perm()), Typeflag: tar.TypeDir}, ""
		if !e.IsDir() {
			data = o.read(name)
			header.Typeflag, header.Size = tar.TypeReg, int64(len(data))
		}
		o.must(w.WriteHeader(header))
		_, err = w.Write([]byte(data))
		return err
	}))
	o.must(errors.Join(w.Close(), zipped.Close()))
	return packed.Bytes()
}

// interfaceNames lists the commands, flags, settings and routes, and what package config exports.
func interfaceNames(t *testing.T) []string {
	names := slices.Concat(commandNames(new(app).rootCommand()), settingNames(reflect.TypeFor[config.Config](), "setting "))
	var api struct{ Paths map[string]map[string]any }
	if err := yaml.Unmarshal(succeed(os.ReadFile("../../internal/web/openapi.yaml")), &api); err != nil {
		t.Fatal(err)
	}
	for path, methods := range api.Paths {
		for method := range methods {
			names = append(names, "route "+strings.ToUpper(method)+" "+path)
		}
	}
	for _, file := range succeed(filepath.Glob("../../config/*.go")) {
		for _, declaration := range succeed(parser.ParseFile(token.NewFileSet(), file, nil, 0)).Decls {
			if f, ok := declaration.(*ast.FuncDecl); ok && f.Recv == nil && f.Name.IsExported() && !strings.HasSuffix(file, "_test.go") {
				names = append(names, "function config."+f.Name.Name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func commandNames(cmd *cobra.Command) []string {
	names := []string{"command " + cmd.CommandPath()}
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if names = append(names, "flag "+cmd.CommandPath()+" --"+f.Name); f.Shorthand != "" {
			names = append(names, "flag "+cmd.CommandPath()+" -"+f.Shorthand)
		}
	})
	for _, sub := range cmd.Commands() {
		if !sub.Hidden {
			names = append(names, commandNames(sub)...)
		}
	}
	return names
}

func settingNames(typ reflect.Type, prefix string) (names []string) {
	for typ.Kind() == reflect.Slice || typ.Kind() == reflect.Pointer {
		typ = typ.Elem()
	}
	if typ.Kind() != reflect.Struct {
		return nil
	}
	for field := range typ.Fields() {
		if key := field.Tag.Get("toml"); key != "" && key != "-" {
			names = append(append(names, prefix+key), settingNames(field.Type, prefix+key+".")...)
		} else if field.Anonymous {
			names = append(names, settingNames(field.Type, prefix)...)
		}
	}
	return names
}
