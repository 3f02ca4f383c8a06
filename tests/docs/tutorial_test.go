package docs

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
)

var tutorial = filepath.Join(root, "docs", "tutorial.md")

// The tutorial's listings are saved where their first lines say. Its console blocks are run, and "…" stands for any text.
func TestTheTutorialDoesWhatItSays(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the tutorial's commands need a Unix shell")
	}
	folder, checkout := t.TempDir(), must(filepath.Abs(root))
	run := func(dir, command string) string {
		shell := exec.CommandContext(t.Context(), "sh", "-c", command)
		shell.Dir, shell.Env = dir, append(os.Environ(), "PATH="+filepath.Join(folder, "bin")+string(os.PathListSeparator)+os.Getenv("PATH"), "GOWORK=off")
		output, _ := shell.CombinedOutput() // A kill is part of the story, and any other failure shows in the output.
		return string(output)
	}
	save := func(name, text string) {
		must(0, os.MkdirAll(filepath.Join(folder, filepath.Dir(name)), 0o700))
		must(0, os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600))
	}
	// In place of "go get" and "go install", the module uses this checkout.
	_, requirements, _ := strings.Cut(string(must(os.ReadFile(filepath.Join(root, "go.mod")))), "\n")
	save("go.mod", "module shop\n"+requirements+"require github.com/keyactor/keyactor v0.0.0\nreplace github.com/keyactor/keyactor => \""+checkout+"\"\n")
	save("go.sum", string(must(os.ReadFile(filepath.Join(root, "go.sum")))))
	t.Log(run(checkout, "go build -o '"+filepath.Join(folder, "bin")+"/' ./cmd/keyactor"))

	commands := 0
	for _, match := range block.FindAllStringSubmatch(string(must(os.ReadFile(tutorial))), -1) {
		if name, _, _ := strings.Cut(strings.TrimPrefix(match[2], "// "), "\n"); match[1] == "go" {
			save(name, match[2])
		} else if match[1] == "console" {
			for _, step := range strings.Split("\n"+strings.TrimSpace(match[2]), "\n$ ")[1:] {
				command, want, _ := strings.Cut(step, "\n")
				pattern := regexp.MustCompile(`(?s)\A` + strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*") + `\n\z`)
				if got := run(folder, command); !pattern.MatchString(got) {
					t.Fatalf("$ %s\n%s\nThe tutorial says:\n%s", command, got, want)
				}
				commands++
			}
		}
	}
	if commands == 0 {
		t.Error("the tutorial has no command")
	}
}
