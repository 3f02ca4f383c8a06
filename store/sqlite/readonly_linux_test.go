package sqlite

import (
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
)

// obeyPermissions makes them apply to the calling goroutine, even under root.
func obeyPermissions(t *testing.T) {
	if os.Geteuid() != 0 {
		return
	}
	const nobody = 65534
	runtime.LockOSThread()
	must(t, syscall.Setfsuid(nobody))
	t.Cleanup(func() {
		must(t, syscall.Setfsuid(0))
		runtime.UnlockOSThread()
	})
}

func TestReadOnlyPlacesAreExplained(t *testing.T) {
	for name, modes := range map[string]struct{ folder, file os.FileMode }{
		"folder": {0o555, 0o666},
		"file":   {0o777, 0o444},
	} {
		t.Run(name, func(t *testing.T) {
			path := closedFile(t)
			folder := filepath.Dir(path)
			must(t, os.Chmod(filepath.Dir(folder), 0o755))
			must(t, os.Chmod(path, modes.file))
			must(t, os.Chmod(folder, modes.folder))
			t.Cleanup(func() { must(t, os.Chmod(folder, 0o755)) })
			obeyPermissions(t)
			_ = wantRefused(t, path, Options{}, "read-only")
			// Side files would be read-only too, and would outlast a chmod of the file.
			if files, err := os.ReadDir(folder); err != nil || len(files) != 1 {
				t.Errorf("the folder holds %v (%v)", files, err)
			}
			if name == "folder" {
				_, err := Open(t.Context(), filepath.Join(folder, "new.db"), Options{})
				wantError(t, err, "be writable")
			}
		})
	}
}
