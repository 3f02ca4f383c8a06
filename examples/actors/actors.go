package main

import (
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/messages"
)

// unluckyOrder is the one on which the payment actor crashes.
const unluckyOrder = "order-2"

type pay struct{ order string }

// payer charges each order at most once.
type payer struct {
	tracker *actor.PID
	bank    *bank
	done    chan<- error
}

func (p *payer) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pay:
		// With an Owner, the tracker notices if this actor crashes or stops.
		ctx.Request(p.tracker, &messages.Track{ID: message.order, Fingerprint: "20 EUR", Owner: ctx.Self()})
	case *messages.Status:
		p.onStatus(ctx, message)
	}
}

func (p *payer) onStatus(ctx actor.Context, status *messages.Status) {
	if status.State != messages.StateNew {
		fmt.Printf("payer: %s is %s with %v\n", status.ID, status.State, status.Value)
		p.done <- status.Err
		return
	}
	fmt.Println("payer: charging", status.ID)
	receipt := p.bank.charge(status.ID)
	if status.ID == unluckyOrder {
		panic("receipt printer jammed")
	}
	ctx.Request(p.tracker, &messages.Complete{ID: status.ID, Token: status.Token, Value: receipt})
}

// watcher settles halted requests by what the bank knows.
type watcher struct {
	tracker *actor.PID
	bank    *bank
	done    chan<- error
}

func (w *watcher) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *messages.Halted:
		fmt.Printf("watcher: %s halted: %s\n", message.ID, message.Reason)
		if receipt, charged := w.bank.receipt(message.ID); charged {
			ctx.Request(w.tracker, &messages.Resolve{ID: message.ID, Value: receipt})
		} else {
			ctx.Request(w.tracker, &messages.Release{ID: message.ID})
		}
	case *messages.Status:
		fmt.Printf("watcher: %s is now %s\n", message.ID, message.State)
		w.done <- message.Err
	}
}
