package modules

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

const root = "../.."

func TestEveryNestedModule(t *testing.T) {
	modules := find(t)
	if len(modules) == 0 {
		t.Skip("a downloaded module comes without the modules inside it")
	}
	arguments := []string{"test", "./..."}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		arguments = append(arguments, "-race")
	}
	if testing.Short() {
		arguments = append(arguments, "-short")
	}
	if testing.Verbose() {
		arguments = append(arguments, "-v")
	}
	// The children's tests read these, and the test cache notes only what this process reads.
	_, _ = os.Getenv("CI"), os.Getenv("KEYACTOR_POSTGRES_URL")
	// One at a time, they compile what they share only once.
	for _, module := range modules {
		t.Run(module, func(t *testing.T) {
			test := exec.CommandContext(t.Context(), "go", arguments...)
			test.Dir, test.Stdout, test.Stderr = filepath.Join(root, module), t.Output(), t.Output()
			if err := test.Run(); err != nil {
				t.Error(err)
			}
		})
	}
}

// find returns the modules' folders. The test cache cannot see what a child process
// builds, but it notes each folder that is listed here, with its files' sizes and times.
func find(t *testing.T) (modules []string) {
	err := fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || path == ".":
			return err
		case entry.IsDir() && (path == "benchmarks" || entry.Name() == "node_modules" || strings.HasPrefix(entry.Name(), ".")):
			return fs.SkipDir
		}
		if module, found := strings.CutSuffix(path, "/go.mod"); found && !strings.Contains(path, "/testdata/") {
			modules = append(modules, module)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return modules
}
