package main

import (
	"errors"
	"sync"
	"time"
)

// bankDelay is how long a charge takes.
const bankDelay = time.Millisecond

var errNoAnswer = errors.New("the bank did not answer")

// bank stands for the outside world, where a charge cannot be taken back. It
// does not recognise an order that it has seen, and charges as often as it is asked.
type bank struct {
	mu      sync.Mutex
	charges map[string]int
}

func (b *bank) charge(order string) (receipt string, err error) {
	time.Sleep(bankDelay)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.charges[order]++
	if order == unansweredOrder {
		return "", errNoAnswer
	}
	return receiptFor(order), nil
}

func (b *bank) chargesOf(order string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.charges[order]
}

func receiptFor(order string) string { return "receipt for " + order }
