package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/storeopen"
)

// These tests follow "A damaged file" in docs/sqlite.md.

const filePageSize = 4096

// mixedService keeps a cache and a tracker in one file.
type mixedService struct {
	t        *testing.T
	images   *api.Cache[int, []byte]
	payments *api.Tracker[string]
}

func withMixedService(t *testing.T, path string, use func(mixedService)) {
	s, rt := must(storeopen.Open(t.Context(), path, storeopen.Options{})), must(api.Start(api.Config{}))
	defer func() {
		_ = rt.Close(t.Context()) // It reports the hits that a damaged file would not take.
		must(0, s.Close())
	}()
	images := must(api.NewCache(rt, "images", func(_ context.Context, n int) ([]byte, error) { return noisyImage(n), nil }, api.CacheOptions[int, []byte]{Store: s}))
	use(mixedService{t, images, must(api.NewTracker(rt, "payments", api.TrackerOptions[string]{Store: s}))})
}

// noisyImage does not compress, so its bytes can be found in the file.
func noisyImage(n int) []byte {
	image := make([]byte, filePageSize/2)
	must(rand.NewChaCha8([32]byte{byte(n)}).Read(image))
	return image
}

// work returns how many of its payments ran.
func (s mixedService) work() (ran int) {
	for i := range 20 {
		same(s.t, "the image", bytes.Equal(must(s.images.Get(s.t.Context(), i)), noisyImage(i)), true)
	}
	for i := range 5 {
		must(s.payments.Do(s.t.Context(), fmt.Sprint("order-", i), "", func(context.Context) (string, error) { ran++; return "the receipt", nil }))
	}
	return ran
}

func (s mixedService) clear() error {
	_, err := s.images.Clear(s.t.Context())
	return err
}

// damagedFile returns a file in which each page that holds the text is overwritten.
func damagedFile(t *testing.T, text []byte) string {
	path := filepath.Join(t.TempDir(), "keys.db")
	withMixedService(t, path, func(s mixedService) { s.work() })
	file, damaged := must(os.ReadFile(path)), 0
	for at := 0; at < len(file); at += filePageSize {
		if page := file[at:][:filePageSize]; bytes.Contains(page, text) {
			damaged += copy(page, bytes.Repeat([]byte{0xff}, filePageSize))
		}
	}
	if damaged == 0 {
		t.Fatal("the file lacks the text")
	}
	return must(path, os.WriteFile(path, file, 0o600))
}

func withDamagedValue(t *testing.T) string {
	return damagedFile(t, noisyImage(2)[:16])
}

func moveAside(t *testing.T, path string) (moved string) {
	moved = filepath.Join(t.TempDir(), filepath.Base(path))
	for _, suffix := range []string{"", "-wal", "-shm"} {
		if err := os.Rename(path+suffix, moved+suffix); !errors.Is(err, os.ErrNotExist) {
			must(0, err)
		}
	}
	return moved
}

func TestAFreshFileCuresACacheAndForgetsRequests(t *testing.T) {
	path := withDamagedValue(t)
	for range 2 {
		withMixedService(t, path, func(s mixedService) {
			same(t, "payments that ran again", s.work(), 0)
			if err := s.clear(); !errors.Is(err, api.ErrStore) || !strings.Contains(err.Error(), "the file is damaged") {
				t.Errorf("Clear returned %v, want it to say that the file is damaged", err)
			}
		})
	}
	moveAside(t, path)
	withMixedService(t, path, func(s mixedService) {
		same(t, "payments that ran again", s.work(), 5)
		same(t, "the error of Clear", s.clear(), nil)
	})
}

func TestRequestsAreCopiedOutOfAFileWithADamagedCache(t *testing.T) {
	path := withDamagedValue(t)
	damaged := moveAside(t, path)
	invoke(t, "", "copy", damaged, filepath.Join(t.TempDir(), "whole.db")).want(exitFailed, "the file is damaged")
	invoke(t, "", "copy", damaged, path, "--requests-only").want(exitOK, "5 requests, 0 receipts and 0 entries")
	withMixedService(t, path, func(s mixedService) {
		same(t, "payments that ran again", s.work(), 0)
		same(t, "the error of Clear", s.clear(), nil)
	})
}

func TestDamagedRequestsFailTheCopy(t *testing.T) {
	for _, text := range []string{"order-3", "the receipt"} {
		invoke(t, "", "copy", damagedFile(t, []byte(text)), filepath.Join(t.TempDir(), "new.db"), "--requests-only").want(exitFailed, "the file is damaged")
	}
}

func TestADumpSalvagesRequestsWhoseResultsAreDamaged(t *testing.T) {
	if _, err := exec.LookPath("sqlite3"); err != nil {
		t.Skip("sqlite3 is not installed")
	}
	path := damagedFile(t, []byte("the receipt"))
	damaged := moveAside(t, path)
	salvage := exec.Command("sh", "-c", `sqlite3 keys.db .dump | sed 's/^ROLLBACK;.*/COMMIT;/' | sqlite3 salvaged.db`)
	salvage.Dir = filepath.Dir(damaged)
	must(salvage.CombinedOutput())
	invoke(t, "", "copy", filepath.Join(salvage.Dir, "salvaged.db"), path, "--requests-only").want(exitOK, "5 requests")
	withMixedService(t, path, func(s mixedService) {
		if _, err := replay(t, s.payments, "order-3"); !errors.Is(err, api.ErrStore) {
			t.Errorf("the replay of a lost result returned %v, want ErrStore", err)
		}
	})
}
