package main

import (
	"fmt"
	"sync"
)

// bank stands for the outside world, where a charge cannot be taken back.
type bank struct {
	mu       sync.Mutex
	receipts map[string]string
	count    int
}

func (b *bank) charge(order string) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count++
	b.receipts[order] = fmt.Sprint("receipt-", b.count)
	return b.receipts[order]
}

func (b *bank) receipt(order string) (receipt string, charged bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	receipt, charged = b.receipts[order]
	return receipt, charged
}

func (b *bank) charges() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.count
}
