package main

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"
)

// haltMany halts the requests prefix-0 and up.
func (a *app) haltMany(prefix string, count int, reason string) {
	var writes errgroup.Group
	writes.SetLimit(64)
	for i := range count {
		writes.Go(func() error { halt(a.t, a.payments, fmt.Sprint(prefix, "-", i), reason); return nil })
	}
	must(0, writes.Wait())
}

func TestAFigureIsExactOrMarkedAsAnEstimate(t *testing.T) {
	a := newApp(t)
	a.haltMany("order", 2499, "the bank is down")
	_, row, _ := strings.Cut(a.do("summary", "payments", "--estimate").want(exitOK).stdout, "\n")
	cells := strings.Fields(row)
	same(t, "processing and halted", cells[3]+" "+cells[5], "0 2,500")
	same(t, "marks in "+row, strings.Count(row, "~"), 6)
}
