package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"example.com/archived/internal/card/cardtest"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"archived": main})
}

// scriptCommands are what the scripts may use besides the commands of testscript itself.
var scriptCommands = map[string]func(ts *testscript.TestScript, neg bool, args []string){
	"exits":     scriptExits,
	"flipbyte":  scriptFlipByte,
	"issuecard": scriptIssueCard,
}

// TestScripts runs the commands as an operator types them. A script that needs another program
// starts with a line such as "[!installed:openssl] skip".
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		Cmds:                scriptCommands,
		Condition:           scriptCondition,
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Values[testingT{}] = t
			return nil
		},
	})
}

// testingT is the key of the test among a script's values, for helpers that want a testing.TB.
type testingT struct{}

// scriptCondition decides [installed:PROGRAM]. Like package testenv, it lets nothing be missing in CI.
func scriptCondition(condition string) (bool, error) {
	program, ok := strings.CutPrefix(condition, "installed:")
	if !ok {
		return false, fmt.Errorf("unknown condition %q", condition)
	}
	_, err := exec.LookPath(program)
	if err != nil && os.Getenv("CI") == "true" {
		return false, err
	}
	return err == nil, nil
}

// scriptExits is "exits CODE PROGRAM ARG...": exec, with the exit code that it must end with.
func scriptExits(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) < 2 {
		ts.Fatalf("usage: exits CODE PROGRAM ARG...")
	}
	code := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// scriptFlipByte is "flipbyte FILE OFFSET": it changes one bit, even in a read-only file. A
// negative offset counts from the end.
func scriptFlipByte(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) != 2 {
		ts.Fatalf("usage: flipbyte FILE OFFSET")
	}
	offset, err := strconv.Atoi(args[1])
	ts.Check(err)
	path, data := ts.MkAbs(args[0]), []byte(ts.ReadFile(args[0]))
	if offset < 0 {
		offset += len(data)
	}
	data[offset] ^= 1
	ts.Check(os.Chmod(path, 0o644))
	ts.Check(os.WriteFile(path, data, 0o644))
}

// scriptIssueCard is "issuecard UID RECORD KEYFILE": a new issuer writes its key file, and a record
// with the fields of cardtest.Blocks for the chip with this UID.
func scriptIssueCard(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) != 3 {
		ts.Fatalf("usage: issuecard UID RECORD KEYFILE")
	}
	uid, err := hex.DecodeString(args[0])
	ts.Check(err)
	issuer := cardtest.NewIssuer(ts.Value(testingT{}).(testing.TB))
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), issuer.Record(uid, cardtest.Blocks), 0o644))
	ts.Check(os.WriteFile(ts.MkAbs(args[2]), issuer.KeyFile(), 0o600))
}
