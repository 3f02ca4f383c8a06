package cache

import (
	"maps"
	"slices"
	"sync"
)

// tagIndex finds the records that carry a tag.
type tagIndex[R comparable] struct {
	mu     sync.Mutex
	tagged map[string]map[R]struct{}
}

func (t *tagIndex[R]) add(tags []string, record R) {
	if len(tags) == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.tagged == nil {
		t.tagged = map[string]map[R]struct{}{}
	}
	for _, tag := range tags {
		if t.tagged[tag] == nil {
			t.tagged[tag] = map[R]struct{}{}
		}
		t.tagged[tag][record] = struct{}{}
	}
}

func (t *tagIndex[R]) remove(tags []string, record R) {
	if len(tags) == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, tag := range tags {
		if delete(t.tagged[tag], record); len(t.tagged[tag]) == 0 {
			delete(t.tagged, tag)
		}
	}
	if len(t.tagged) == 0 {
		t.tagged = nil
	}
}

func (t *tagIndex[R]) find(tag string) []R {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Keys(t.tagged[tag]))
}
