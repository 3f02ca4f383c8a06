package engine

import (
	"context"
	"runtime/debug"
	"time"

	"github.com/keyactor/keyactor/messages"
)

// Job is work that may block or crash, and so must not run in an actor.
type Job interface {
	Run()
	// Exited is called once, on the job's goroutine, however Run ended. The crash
	// is nil if it returned.
	Exited(crash *messages.CrashError)
}

// Work runs the job on a monitored goroutine.
func (e *Env) Work(job Job) {
	if worker := e.idle.take(); worker != nil {
		worker <- job
		return
	}
	e.workers.Add(1)
	go e.serve(job)
}

// serve stays for more jobs, unless one crashes.
func (e *Env) serve(job Job) {
	defer e.workers.Add(-1)
	growStack(0)
	jobs := make(chan Job, 1)
	for job != nil && monitor(job) && e.idle.join(jobs) {
		job = <-jobs
	}
}

func monitor(job Job) (returned bool) {
	defer func() {
		var crash *messages.CrashError
		if !returned {
			crash = &messages.CrashError{Value: recover(), Stack: debug.Stack()}
		}
		job.Exited(crash)
	}()
	job.Run()
	return true
}

// growStack gives a new goroutine the 8 KB that reporting to an actor takes.
// Growing costs in proportion to the frames on the stack, and here there are few.
//
//go:noinline
func growStack(at int) byte {
	var frame [5 << 10]byte
	return frame[at]
}

// Go runs work on a monitored goroutine and calls done with its error or its crash.
func (e *Env) Go(work func() error, done func(error)) { e.Work(&funcJob{work: work, done: done}) }

type funcJob struct {
	work func() error
	done func(error)
	err  error
}

func (j *funcJob) Run() { j.err = j.work() }

func (j *funcJob) Exited(crash *messages.CrashError) {
	if crash != nil {
		j.err = crash
	}
	j.done(j.err)
}

// Repeat calls step after the wait, and again after each wait that step
// returns, until Lifetime ends. A step that crashes is logged and tried again.
func (e *Env) Repeat(name string, wait time.Duration, step func() time.Duration) {
	e.Go(func() error {
		for e.Sleep(e.Lifetime, wait) {
			wait = step()
		}
		return nil
	}, func(err error) {
		if crash, ok := err.(*messages.CrashError); ok { //nolint:errorlint // Go passes the crash itself.
			e.LogCrash("background task crashed", name, crash)
			e.Repeat(name, max(wait, time.Second), step)
		}
	})
}

// Sleep waits for d, and reports false if ctx or Lifetime ends first.
func (e *Env) Sleep(ctx context.Context, d time.Duration) bool {
	// A select on a timer that is already due can crash Go's race detector under synctest.
	if d > 0 {
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		case <-e.Lifetime.Done():
		}
	}
	return ctx.Err() == nil && e.Lifetime.Err() == nil
}

// AwaitWorkers follows EndLifetime. It returns once no worker is left, or when ctx ends.
func (e *Env) AwaitWorkers(ctx context.Context) error { return e.workers.Wait(ctx) }

// Guard calls a user's callback on the caller's goroutine, and returns a panic as an error.
func Guard(callback func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = &messages.CrashError{Value: value, Stack: debug.Stack()}
		}
	}()
	return callback()
}

// Flight is a computation in progress.
type Flight struct {
	Key     any
	Since   time.Time
	Waiters int
}
