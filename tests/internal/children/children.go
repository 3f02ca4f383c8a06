// Package children lets a test run its own binary again, as a process that it
// can talk to line by line, signal and kill.
package children

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Process is a child, as its test sees it.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	stdin  io.Writer
	stdout *bufio.Scanner
	stderr strings.Builder
}

// Spawn starts the test binary with one more "NAME=value" in its environment,
// which TestMain must look for. The child ends with the test.
func Spawn(t testing.TB, variable string, args ...string) *Process {
	return SpawnWith(t, []string{variable}, args...)
}

// SpawnWith is [Spawn] with several variables.
func SpawnWith(t testing.TB, variables []string, args ...string) *Process {
	p := &Process{t: t, cmd: exec.Command(must(os.Executable()), args...)}
	p.cmd.Env = append(os.Environ(), variables...)
	p.stdin, p.stdout, p.cmd.Stderr = must(p.cmd.StdinPipe()), bufio.NewScanner(must(p.cmd.StdoutPipe())), &p.stderr
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Kill)
	return p
}

// Line returns the next line that the child says, or "" if it has ended.
func (p *Process) Line() string {
	p.stdout.Scan()
	return p.stdout.Text()
}

// Expect ends the test unless the child's next line is the word.
func (p *Process) Expect(word string) {
	p.t.Helper()
	if said := p.Line(); said != word {
		p.t.Fatalf("the child said %q, want %q", said, word)
	}
}

// Proceed lets the child's [Await] return.
func (p *Process) Proceed() { must(fmt.Fprintln(p.stdin)) }

// Signal sends a signal to the child.
func (p *Process) Signal(signal os.Signal) { must(0, p.cmd.Process.Signal(signal)) }

// Kill sends SIGKILL, and waits for the end. A child that has complained fails the test.
func (p *Process) Kill() {
	if p.cmd.ProcessState != nil {
		return
	}
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait() // It reports the signal.
	if p.stderr.Len() > 0 {
		p.t.Errorf("the child failed: %s", p.stderr.String())
	}
}

var fromTest = bufio.NewScanner(os.Stdin)

// Await is called in a child. It says the word and waits for [Process.Proceed], and
// ends the child if the test has gone.
func Await(word string) {
	if fmt.Println(word); !fromTest.Scan() {
		os.Exit(1)
	}
}

// Log appends a line to a file in one write, so that processes can share the file.
func Log(path string, fields ...any) {
	file := must(os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600))
	defer file.Close()
	must(fmt.Fprintln(file, fields...))
}

// Logged returns the whole lines of such a file by their first field, and without it.
func Logged(path string) map[string][]string {
	lines := map[string][]string{}
	text, err := os.ReadFile(path)
	if os.IsNotExist(err) {
		return lines
	}
	for line := range strings.Lines(string(must(text, err))) {
		if line, whole := strings.CutSuffix(line, "\n"); whole {
			first, rest, _ := strings.Cut(line, " ")
			lines[first] = append(lines[first], rest)
		}
	}
	return lines
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
