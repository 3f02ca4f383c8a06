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

// terminal types commands into a shell, with the shop and the provider on free ports.
type terminal struct {
	t              *testing.T
	location       string
	shop, provider *process
	functions      string
}

func (term *terminal) command(text string) *exec.Cmd {
	text = strings.NewReplacer("127.0.0.1:8080", term.shop.address, "127.0.0.1:8081", term.provider.address, "shop.db", `"$db"`).Replace(term.functions + text)
	cmd := exec.CommandContext(term.t.Context(), "sh", "-c", text)
	cmd.Dir = programs
	cmd.Env = []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + programs, "db=" + term.location,
		fmt.Sprint("shop=", term.shop.Process.Pid), fmt.Sprint("provider=", term.provider.Process.Pid),
	}
	return cmd
}

func (term *terminal) perform(s step) {
	t := term.t
	switch {
	case strings.HasPrefix(s.command, "./provider "):
		term.provider = startProvider(t)
	case strings.HasPrefix(s.command, "./shop "):
		flags, _, _ := strings.Cut(strings.TrimPrefix(s.command, "./shop -db shop.db"), "&")
		flags = strings.ReplaceAll(flags, "127.0.0.1:8081", term.provider.address)
		term.shop = startShop(t, term.location, append(strings.Fields(flags), "-lease", "2s")...)
	case strings.HasSuffix(s.command, "; wait $shop"):
		// The shop is a child of the test, and not of the shell.
		term.perform(step{command: strings.TrimSuffix(s.command, "; wait $shop")})
		term.shop.await(s.want[0])
		if err := term.shop.Wait(); err != nil {
			t.Error("the shop ended with ", err)
		}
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
			// Reconcile may have the request for a moment.
			busy := strings.Contains(string(output), "409 Conflict") || err != nil && strings.Contains(s.command, "keyactor resolve")
			return err == nil && s.matches(string(output)) || !onlyLooks && !busy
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
	steps := stepsInManual(t)
	onEachDatabase(t, func(t *testing.T, location string) {
		term := &terminal{t: t, location: location}
		for _, s := range steps {
			term.perform(s)
		}
		if term.shop == nil {
			t.Fatal("the manual starts no shop")
		}
	})
}
