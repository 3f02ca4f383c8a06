//go:build linux || darwin

package durable

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/tests/internal/children"
)

func init() { roles["filler"] = fillTheDisk }

// fillTheDisk lets its own files grow to a limit, and lifts that again.
func fillTheDisk(ctx context.Context, c *child) {
	limitFiles := func(size uint64) (was uint64) {
		var limit syscall.Rlimit
		err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit)
		was, limit.Cur = limit.Cur, size
		return must(was, errors.Join(err, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)))
	}
	tracker := must(api.NewTracker(c.Runtime, "orders", orderOptions{Store: c.store}))
	effect, unlimited := c.log("effects"), limitFiles(512<<10)
	var err error
	for n := 0; err == nil; n++ {
		_, err = tracker.Do(ctx, strconv.Itoa(n), "", func(context.Context) (string, error) {
			value := rand.Text()
			effect(n, value)
			return value, nil
		})
	}
	children.Await(strconv.FormatBool(errors.Is(err, api.ErrStore) && strings.Contains(err.Error(), "full")))
	limitFiles(unlimited)
	children.Await(strconv.FormatBool(c.Close(ctx) == nil))
}

func TestAFullDiskRefusesNewWorkAndLosesNoOutcome(t *testing.T) {
	path := newPath(t)
	filler := spawn(t, "filler", path, "a")
	filler.Expect("true")
	filler.Proceed()
	filler.Expect("true")
	filler.Kill()

	tracker, effects := start(t, path).tracker(orderOptions{}), logged(path, "effects")
	if len(effects) == 0 {
		t.Fatal("no request ran before the disk was full")
	}
	for id, values := range effects {
		status := must(tracker.Lookup(t.Context(), id))
		equal(t, "request "+id, []any{status.State, status.Value}, []any{messages.StateCompleted, values[0]})
	}
}
