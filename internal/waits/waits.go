// Package waits records which computation waits for which, to find cycles
// before they become deadlocks.
package waits

import (
	"context"
	"sync"
	"sync/atomic"
)

// Node is a computation, or a key whose computations others wait for.
type Node struct {
	follows atomic.Pointer[Node]
	// awaited counts this node's waits for each other node. The graph's lock guards it.
	awaited map[*Node]int
}

// Follow makes n wait for a computation that has not begun, or for nothing if
// that is nil. Such a wait cannot close a cycle, so it needs no lock.
func (n *Node) Follow(next *Node) { n.follows.Store(next) }

// Graph holds the waits of one runtime. Only a call made from inside a
// computation takes its lock. A graph is also the key of its nodes in a context.
type Graph struct{ mu sync.Mutex }

// Caller returns the computation that ctx belongs to, or nil.
func (g *Graph) Caller(ctx context.Context) *Node {
	node, _ := ctx.Value(g).(*Node)
	return node
}

// Begin records that from waits for to, and reports false instead if to
// already waits for from, however indirectly.
func (g *Graph) Begin(from, to *Node) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if reaches(to, from) {
		return false
	}
	if from.awaited == nil {
		from.awaited = map[*Node]int{}
	}
	from.awaited[to]++
	return true
}

// End undoes one successful Begin.
func (g *Graph) End(from, to *Node) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if from.awaited[to]--; from.awaited[to] == 0 {
		delete(from.awaited, to)
	}
}

func reaches(start, goal *Node) bool {
	seen := map[*Node]bool{}
	for open := []*Node{start}; len(open) > 0; {
		node := open[len(open)-1]
		open = open[:len(open)-1]
		if node == goal {
			return true
		}
		if node == nil || seen[node] {
			continue
		}
		seen[node] = true
		open = append(open, node.follows.Load())
		for next := range node.awaited {
			open = append(open, next)
		}
	}
	return false
}
