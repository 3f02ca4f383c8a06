package main

import (
	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/messages"
)

type pay struct{ order string }

// payer charges each order at most once.
type payer struct {
	tracker *actor.PID
	bank    *bank
	news    chan<- any
}

func (p *payer) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pay:
		// With an Owner, the tracker notices if this actor crashes or stops.
		ctx.Request(p.tracker, &messages.Track{ID: message.order, Fingerprint: "20 EUR", Owner: ctx.Self()})
	case *messages.Status:
		if message.State == messages.StateNew {
			p.onClaim(ctx, message)
		} else {
			p.news <- message
		}
	}
}

func (p *payer) onClaim(ctx actor.Context, claim *messages.Status) {
	receipt, err := p.bank.charge(claim.ID)
	if err != nil {
		// The card may have been charged, so this is no failure.
		ctx.Request(p.tracker, &messages.Halt{ID: claim.ID, Token: claim.Token, Reason: err.Error()})
		return
	}
	if claim.ID == crashingOrder {
		panic("the receipt printer jammed")
	}
	ctx.Request(p.tracker, &messages.Complete{ID: claim.ID, Token: claim.Token, Value: receipt})
}

// watcher settles halted requests by what the bank knows.
type watcher struct {
	tracker *actor.PID
	bank    *bank
	news    chan<- any
}

func (w *watcher) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *messages.Halted:
		w.news <- message
		if w.bank.chargesOf(message.ID) > 0 {
			ctx.Request(w.tracker, &messages.Resolve{ID: message.ID, Value: receiptFor(message.ID)})
			return
		}
		// This bank is done with a call once that has returned. A real one may still
		// be working on it, so wait until it cannot be, and ask again before you release.
		ctx.Request(w.tracker, &messages.Release{ID: message.ID})
	case *messages.Status:
		w.news <- message
	}
}
