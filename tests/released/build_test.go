package released

import (
	"archive/zip"
	"bytes"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/tests/released/internal/service"
)

// With one of these set, the test binary is this version's service, or runs checkoutMain.
const (
	serviceVariable  = "KEYACTOR_TEST_SERVICE"
	checkoutVariable = "KEYACTOR_TEST_CHECKOUT"
)

const (
	root        = "../.."
	serviceMain = `package main; import "github.com/keyactor/keyactor/tests/released/internal/service"; func main() { service.Main() }`
)

var (
	//go:embed COMMIT
	commitFile string
	commit     = strings.TrimSpace(commitFile)

	errNoHistory = fmt.Errorf("the released commit is not in this clone; run `git fetch --unshallow`, or `git fetch origin %s`", commit)

	// built holds the programs until the tests end.
	built string
)

func TestMain(m *testing.M) {
	switch {
	case os.Getenv(checkoutVariable) != "":
		checkoutMain()
		return
	case os.Getenv(serviceVariable) != "":
		service.Main()
		return
	}
	built = must(os.MkdirTemp("", "released"))
	code := pgtest.Run(m)
	os.RemoveAll(built)
	os.Exit(code)
}

// version has the paths of one version's programs.
type version struct{ service, command string }

func program(dir, name string) string {
	path := filepath.Join(built, dir, name)
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	return path
}

var build = sync.OnceValue(func() error {
	if _, err := run(root, "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
		return errNoHistory
	}
	source, err := releasedSource()
	if err != nil {
		return err
	}
	main, overlay := filepath.Join(built, "main.go"), filepath.Join(built, "overlay.json")
	added := map[string]string{filepath.Join(source, "tests", "released", "service", "main.go"): main}
	for _, file := range must(filepath.Glob(filepath.Join("internal", "service", "*.go"))) {
		added[filepath.Join(source, "tests", "released", file)] = must(filepath.Abs(file))
	}
	must(0, os.WriteFile(main, []byte(serviceMain), 0o600))
	must(0, os.WriteFile(overlay, must(json.Marshal(map[string]any{"Replace": added})), 0o600))
	goBuild := func(dir, name string, args ...string) error {
		output := filepath.Join(built, name) + string(filepath.Separator)
		_, err := run(dir, "go", append([]string{"build", "-buildvcs=false", "-ldflags=-s -w", "-o", output}, args...)...)
		return err
	}
	return errors.Join(
		goBuild(source, "old", "-overlay", overlay, "./tests/released/service", "./cmd/keyactor"),
		goBuild(root, "new", "./cmd/keyactor"),
	)
})

// versions builds the programs on first use.
func versions(t *testing.T) (released, current version) {
	t.Helper()
	if err := build(); errors.Is(err, errNoHistory) && os.Getenv("CI") == "" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	return version{program("old", "service"), program("old", "keyactor")}, version{must(os.Executable()), program("new", "keyactor")}
}

// releasedSource returns a folder with the release. Go's build cache goes by path, so
// the folder is kept between runs, where the user has a place for that.
func releasedSource() (string, error) {
	parent, err := os.UserCacheDir()
	if parent = filepath.Join(parent, "keyactor-tests"); err != nil || os.MkdirAll(parent, 0o700) != nil {
		parent = built
	}
	parent = must(filepath.EvalSymlinks(parent))
	dir := filepath.Join(parent, commit)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	archive, err := run(root, "git", "archive", "--format=zip", commit)
	if err != nil {
		return "", err
	}
	unfinished := must(os.MkdirTemp(parent, "unfinished"))
	defer os.RemoveAll(unfinished)
	if err := os.CopyFS(unfinished, must(zip.NewReader(bytes.NewReader(archive), int64(len(archive))))); err != nil {
		return "", err
	}
	// Another run may have got there first, and its folder is as good.
	if err := os.Rename(unfinished, dir); err != nil && !errors.Is(err, os.ErrExist) {
		return "", err
	}
	return dir, nil
}

// run returns a program's output. An error has its complaint.
func run(dir, name string, args ...string) ([]byte, error) {
	var complaint bytes.Buffer
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Stderr, cmd.Env = dir, &complaint, append(os.Environ(), "GOWORK=off")
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s %s: %w: %s", filepath.Base(name), args[0], err, &complaint)
	}
	return output, err
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
