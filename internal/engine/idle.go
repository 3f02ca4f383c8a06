package engine

import (
	"runtime"
	"sync"
)

// idlePerProcessor bounds the goroutines that wait for a job.
const idlePerProcessor = 8

// idleWorkers keeps a few goroutines between jobs. Starting one and growing its
// stack would be a quarter of the cost of a miss.
type idleWorkers struct {
	mu sync.Mutex
	// waiting never grows past its capacity.
	waiting []chan Job
}

func newIdleWorkers() *idleWorkers {
	return &idleWorkers{waiting: make([]chan Job, 0, idlePerProcessor*runtime.GOMAXPROCS(0))}
}

// join reports false if the worker is not wanted.
func (w *idleWorkers) join(worker chan Job) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	wanted := len(w.waiting) < cap(w.waiting)
	if wanted {
		w.waiting = append(w.waiting, worker)
	}
	return wanted
}

// take returns the worker that joined last, or nil.
func (w *idleWorkers) take() (worker chan Job) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if last := len(w.waiting) - 1; last >= 0 {
		worker, w.waiting = w.waiting[last], w.waiting[:last]
	}
	return worker
}

// dismiss ends the idle workers, and lets none join again.
func (w *idleWorkers) dismiss() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, worker := range w.waiting {
		close(worker)
	}
	w.waiting = nil
}
