package durable

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/sqlite"
)

const roleVariable = "KEYACTOR_TEST_ROLE"

// child is the test binary, run again to play a service.
type child struct {
	*api.Runtime
	store      *sqlite.Store
	path, node string
	stdin      *bufio.Scanner
}

// roles are what a child can do. Each file of tests adds its own.
var roles = map[string]func(context.Context, *child){}

func TestMain(m *testing.M) {
	role := roles[os.Getenv(roleVariable)]
	if role == nil {
		m.Run()
		return
	}
	ctx, path, node := context.Background(), os.Args[1], os.Args[2]
	// On a loaded machine, a slow store must not pass for a broken one.
	rt := must(api.Start(api.Config{Node: node, StoreTimeout: time.Minute}))
	role(ctx, &child{rt, must(sqlite.Open(ctx, path, sqlite.Options{})), path, node, bufio.NewScanner(os.Stdin)})
}

// log returns a function that appends a line to a file beside the store, in one write.
func (c *child) log(name string) func(fields ...any) {
	file := must(os.OpenFile(c.path+"."+name, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600))
	return func(fields ...any) { must(fmt.Fprintln(file, fields...)) }
}

// await says the word, and waits for a line from the test. It ends the child if the test has gone.
func (c *child) await(word string) {
	if fmt.Println(word); !c.stdin.Scan() {
		os.Exit(1)
	}
}

// logged returns the lines of a child's log by their first field.
func logged(path, name string) map[string][]string {
	lines := map[string][]string{}
	for line := range strings.Lines(string(must(os.ReadFile(path + "." + name)))) {
		if line, whole := strings.CutSuffix(line, "\n"); whole {
			first, rest, _ := strings.Cut(line, " ")
			lines[first] = append(lines[first], rest)
		}
	}
	return lines
}

type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdin  io.Writer
	stdout *bufio.Scanner
	stderr strings.Builder
}

func spawn(t *testing.T, role, path, node string) *process {
	p := &process{t: t, cmd: exec.Command(must(os.Executable()), path, node)}
	p.cmd.Env = append(os.Environ(), roleVariable+"="+role)
	p.stdin, p.stdout, p.cmd.Stderr = must(p.cmd.StdinPipe()), bufio.NewScanner(must(p.cmd.StdoutPipe())), &p.stderr
	ok(t, p.cmd.Start())
	t.Cleanup(p.kill)
	return p
}

func (p *process) expect(word string) {
	p.t.Helper()
	if p.stdout.Scan(); p.stdout.Text() != word {
		p.t.Fatalf("the child said %q, want %q", p.stdout.Text(), word)
	}
}

func (p *process) proceed() { must(fmt.Fprintln(p.stdin)) }

// kill sends SIGKILL. A child that has complained fails the test.
func (p *process) kill() {
	if p.cmd.ProcessState != nil {
		return
	}
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait() // It reports the signal.
	if p.stderr.Len() > 0 {
		p.t.Errorf("the child failed: %s", p.stderr.String())
	}
}

// eventually waits on the real clock, which child processes share.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting until " + what)
		}
	}
}
