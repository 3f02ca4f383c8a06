//go:build unix

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// step is a command in the manual, and the lines that its output must have.
type step struct {
	command string
	want    []string
}

func stepsInManual(t *testing.T) (steps []step) {
	page, err := os.ReadFile(filepath.Join("..", "..", "docs", "shop.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		for line := range strings.Lines(strings.ReplaceAll(block[1], "\\\n", "")) {
			if command, isCommand := strings.CutPrefix(strings.TrimSpace(line), "$ "); isCommand {
				steps = append(steps, step{command: command})
			} else {
				steps[len(steps)-1].want = append(steps[len(steps)-1].want, command)
			}
		}
	}
	return steps
}

// matches takes "…" for any text, and any spacing for any other.
func (s step) matches(output string) bool {
	pattern := strings.Join(strings.Fields(regexp.QuoteMeta(strings.Join(s.want, "…"))), `\s+`)
	return regexp.MustCompile("(?s)" + strings.ReplaceAll(pattern, "…", ".*")).MatchString(output)
}

// terminal types commands into a shell, with the shop on a free port.
type terminal struct {
	t             *testing.T
	dir, location string
	shop          *process
	functions     string
}

func (term *terminal) command(text string) *exec.Cmd {
	text = strings.NewReplacer("127.0.0.1:8080", term.shop.address, "shop.db", `"$db"`).Replace(term.functions + text)
	cmd := exec.CommandContext(term.t.Context(), "sh", "-c", text)
	cmd.Dir = term.dir
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + term.dir, "db=" + term.location, fmt.Sprint("shop=", term.shop.Process.Pid)}
	return cmd
}

func (term *terminal) perform(s step) {
	t := term.t
	switch {
	case strings.HasPrefix(s.command, "./shop "):
		term.shop = startShop(t, term.location, "-lease", "2s")
	case strings.Contains(s.command, "() {"):
		term.functions += s.command + "\n"
	case strings.HasSuffix(s.command, "&"):
		cmd := term.command(strings.TrimSuffix(s.command, "&"))
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = cmd.Wait() })
	default:
		// A reader is slower than a test, so a command that only looks may have to look again.
		onlyLooks := strings.HasPrefix(s.command, "curl") || strings.Contains(s.command, "keyactor halted")
		var output []byte
		var err error
		eventually(func() bool {
			output, err = term.command(s.command).CombinedOutput()
			return !onlyLooks || err != nil || s.matches(string(output))
		})
		if err != nil || !s.matches(string(output)) {
			t.Fatalf("$ %s\n%s\n%v\nthe manual shows:\n%s", s.command, output, err, strings.Join(s.want, "\n"))
		}
	}
}

func TestTheWalkInTheManual(t *testing.T) {
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("the walk needs curl on PATH")
	}
	dir, steps := t.TempDir(), stepsInManual(t)
	if output, err := exec.Command("go", "build", "-o", dir, "../../cmd/keyactor").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	onEachDatabase(t, func(t *testing.T, location string) {
		term := &terminal{t: t, dir: dir, location: location}
		for _, s := range steps {
			term.perform(s)
		}
		if term.shop == nil {
			t.Fatal("the manual starts no shop")
		}
		term.shop.await("shutting down")
		if err := term.shop.Wait(); err != nil {
			t.Error("the walk's last shop ended with ", err)
		}
	})
}
