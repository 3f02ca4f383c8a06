package host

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
	e.workers.Add(1)
	go e.monitor(job)
}

func (e *Env) monitor(job Job) {
	returned := false
	defer func() {
		var crash *messages.CrashError
		if !returned {
			crash = &messages.CrashError{Value: recover(), Stack: debug.Stack()}
		}
		job.Exited(crash)
		e.workers.Add(-1)
	}()
	job.Run()
	returned = true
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
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	case <-e.Lifetime.Done():
	}
	return ctx.Err() == nil && e.Lifetime.Err() == nil
}

// AwaitWorkers returns once no job is running, or when ctx ends.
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
