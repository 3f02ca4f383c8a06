package main

import (
	"context"
	"fmt"
	"io"
	"iter"
	"sync"
	"time"

	"github.com/keyactor/keyactor/store"
)

const progressInterval = 2 * time.Second

// progress owns standard error while a command runs. It writes whole lines,
// which suit a terminal and a log alike, and none for quick work.
type progress struct {
	mu      sync.Mutex
	stderr  io.Writer
	timer   *time.Timer
	stage   string
	began   time.Time
	records int64
}

func startProgress(stderr io.Writer) *progress {
	p := &progress{stderr: stderr}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.timer = time.AfterFunc(progressInterval, p.report)
	return p
}

// begin starts a stage, and the count of its records.
func (p *progress) begin(stage string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stage, p.began, p.records = stage, time.Now(), 0
	p.timer.Reset(progressInterval)
}

// stop is silent until the next begin.
func (p *progress) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stage = ""
	p.timer.Stop()
}

func (p *progress) add(records int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.records += int64(records)
}

func (p *progress) report() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stage == "" {
		return
	}
	line := p.stage
	if p.records > 0 {
		line += ": " + counted(p.records, "record", "records")
	}
	fmt.Fprintf(p.stderr, "%s (%v)\n", line, time.Since(p.began).Round(time.Second))
	p.timer.Reset(progressInterval)
}

// notef tells the operator something that is not the command's result.
func (p *progress) notef(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	fmt.Fprintf(p.stderr, format, args...)
}

// watchedStore counts the records of its scans as progress.
type watchedStore struct {
	store.Store
	progress *progress
}

func (w watchedStore) Scan(ctx context.Context, q store.Query) iter.Seq2[store.Record, error] {
	return func(yield func(store.Record, error) bool) {
		for record, err := range w.Store.Scan(ctx, q) {
			if w.progress.add(1); !yield(record, err) {
				return
			}
		}
	}
}

// watched begins a stage, and returns the store for its scans.
func (s *session) watched(stage string) store.Store {
	s.progress.begin(stage)
	return watchedStore{s.store, s.progress}
}
