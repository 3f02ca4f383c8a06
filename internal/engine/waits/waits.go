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
	// Owner may be set before the node is used.
	Owner   Owner
	follows atomic.Pointer[Node]
	// awaited counts this node's waits for each other node. The graph's lock guards it.
	awaited map[*Node]int
}

// Owner is told each time that its node begins to wait.
type Owner interface{ Waits() }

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
	added := g.add(from, to)
	if added && from.Owner != nil {
		from.Owner.Waits()
	}
	return added
}

func (g *Graph) add(from, to *Node) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if find(to, func(node *Node) bool { return node == from }) != nil {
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

// Find returns a node that start is or waits for, however indirectly, and that matches. Otherwise it returns nil.
func (g *Graph) Find(start *Node, match func(*Node) bool) *Node {
	g.mu.Lock()
	defer g.mu.Unlock()
	return find(start, match)
}

func find(start *Node, match func(*Node) bool) *Node {
	seen := map[*Node]bool{}
	for open := []*Node{start}; len(open) > 0; {
		node := open[len(open)-1]
		open = open[:len(open)-1]
		if node == nil || seen[node] {
			continue
		}
		if match(node) {
			return node
		}
		seen[node] = true
		open = append(open, node.follows.Load())
		for next := range node.awaited {
			open = append(open, next)
		}
	}
	return nil
}
