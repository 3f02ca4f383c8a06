//go:build unix

package main

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var kills = flag.Int("kills", 5, "how often TestKills kills the shop on each database")

const (
	clients = 16
	// A shop is killed at a random instant up to this long after it has confirmed an order.
	longestLife = 400 * time.Millisecond
	// ordersPerLife bounds the load.
	ordersPerLife = 1000
)

// shopper is one checkout, and what its client has been told.
type shopper struct {
	key string
	basket
	// returns is false for a client who never retries.
	returns bool
	got     answer
}

func newShopper(number int) *shopper {
	pick := func(options ...string) string { return options[rand.N(len(options))] }
	s := &shopper{key: fmt.Sprint("order-", number), returns: rand.N(2) == 0, basket: basket{
		SKU: pick("assam", "sencha", "cup", scarce), Count: 1 + rand.N(3), Country: "FR",
		Card: pick("visa", "visa", "visa", "visa", "visa", "visa", "visa", "declined"),
	}}
	if rand.N(20) == 0 {
		s.Country = "Atlantis"
	}
	return s
}

func (s *shopper) try(shop *process) answer {
	body := fmt.Sprintf(`{"sku":%q,"count":%d,"country":%q,"card":%q}`, s.SKU, s.Count, s.Country, s.Card)
	s.got = shop.call("/checkout", body, "Idempotency-Key", s.key)
	return s.got
}

// crowd is everyone who has come to the shop.
type crowd struct {
	mu sync.Mutex
	// due are those who retry with this shop, and later those who wait for the next.
	all, due, later []*shopper
}

// next gives a retry or a new checkout.
func (c *crowd) next() *shopper {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.due) > 0 && rand.N(2) == 0 {
		s := c.due[0]
		c.due = c.due[1:]
		return s
	}
	c.all = append(c.all, newShopper(len(c.all)))
	return c.all[len(c.all)-1]
}

// overrun keeps the shop busy until it has killed it.
func (c *crowd) overrun(shop *process) {
	var dying atomic.Bool
	var load sync.WaitGroup
	warm := make(chan struct{})
	onWarm := sync.OnceFunc(func() { close(warm) })
	c.due, c.later = append(c.due, c.later...), nil
	for range clients {
		load.Go(func() {
			defer onWarm() // The shop may never confirm one.
			for i := 0; i < ordersPerLife/clients && !dying.Load(); i++ {
				s := c.next()
				if got := s.try(shop); got.status == http.StatusCreated && !got.replayed {
					onWarm()
				} else if !got.final() && s.returns {
					c.mu.Lock()
					c.later = append(c.later, s)
					c.mu.Unlock()
				}
			}
		})
	}
	<-warm
	time.Sleep(rand.N(longestLife))
	dying.Store(true)
	shop.kill()
	load.Wait()
}

// TestKills kills a busy shop at random instants, while the provider and the database
// stay up. Half of the clients never retry. In the end each order must have one charge
// and one receipt, and no charge may lack an order. The stock must have fallen by what
// was ordered, each answer must be the one on record, and no checkout may be halted or
// processing.
func TestKills(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, location string) {
		provider, office, people := startProvider(t), openOffice(t, location), new(crowd)
		flags := []string{"-db", location, "-provider", provider.url(), "-lease", "1s", "-check-after", "4s"}
		must(office.db.Exec("UPDATE stock SET count = $1 WHERE sku = $2", 4*(*kills), scarce))
		before, began := office.stock(), time.Now()
		for range *kills {
			var logs bytes.Buffer
			shop := start(t, &logs, os.Args[0], flags...)
			if people.overrun(shop); shop.ProcessState.Exited() || bytes.Contains(logs.Bytes(), []byte("DATA RACE")) || bytes.Contains(logs.Bytes(), []byte("panic")) {
				t.Fatalf("the shop went wrong before it was killed:\n%s", &logs)
			}
		}

		// The last shop gets no request until it has finished every checkout by itself.
		killed := time.Now()
		shop := start(t, io.Discard, os.Args[0], flags...)
		office.awaitCalm()
		calm := time.Now()
		for _, s := range append(people.due, people.later...) {
			finally(func() answer { return s.try(shop) })
		}
		figures := office.audit(people.all, provider, before)
		t.Logf("kills: %d, %v, time: %v, of which after the last kill: %v",
			*kills, figures, calm.Sub(began).Round(time.Second), calm.Sub(killed).Round(time.Second))
	})
}
