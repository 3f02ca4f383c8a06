package cache

import (
	"bytes"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"
	"time"
)

const frozenMaxAge = 200 * time.Millisecond

func TestAValueThatExpiresWhileItsProcessIsFrozenIsNotServed(t *testing.T) {
	if os.Getenv("KEYACTOR_FREEZE") != "" {
		hitFreezeAndHit(t)
		return
	}
	var output bytes.Buffer
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env, child.Stdout, child.Stderr = append(os.Environ(), "KEYACTOR_FREEZE=1"), &output, &output
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	var status syscall.WaitStatus
	if _, err := syscall.Wait4(child.Process.Pid, &status, syscall.WUNTRACED, nil); err != nil || !status.Stopped() {
		t.Fatalf("the child did not freeze: %v, %v", status, err)
	}
	time.Sleep(frozenMaxAge)
	if err := child.Process.Signal(syscall.SIGCONT); err != nil {
		t.Fatal(err)
	}
	if err := child.Wait(); err != nil {
		t.Errorf("%v: %s", err, &output)
	}
}

func hitFreezeAndHit(t *testing.T) {
	cache := startCache(t, func(c *Config[int, int]) { c.Limits.MaxAge = frozenMaxAge })
	// The pauses let the quick clock learn its rate.
	for range 5 {
		time.Sleep(10 * time.Millisecond)
		cache.Core.clock.Now()
	}
	r := cache.Core.recordOf(1, hold[int](1), cache.Core.config.Limits, 0, 0)
	// Without a deadline in the schedule, only the reader can notice.
	cache.Core.keys.Cancel(&r.deadline)
	cache.Core.publish(r, 0, 0)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cache.Fresh(1)
	if err := syscall.Tgkill(os.Getpid(), syscall.Gettid(), syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	if cache.Fresh(1) != nil {
		t.Error("the hit path gave the expired value")
	}
}
