package wire

import (
	"context"

	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/messages"
)

// Failure returns the result of a function that gave an error, or could not be run.
func Failure(err error) *Packet { return &Packet{Type: Result, Err: ErrorOf(err)} }

// RunFunc runs a message's function for a packet of type Run, and returns its result.
// If that cannot be sent, the work has happened all the same, so the error is marked as unknown.
func RunFunc(ctx context.Context, contract *format.Contract, message any, run *Packet) *Packet {
	f := &fields{Contract: contract, noted: true}
	var function func(context.Context) (any, error)
	switch m := message.(type) {
	case *messages.Compute:
		function = m.Func
	case *messages.Do:
		function = m.Func
	case *peers.GetMany:
		if missing := f.keys(run); f.err == nil && m.Load != nil {
			return f.packMany(Result, m.Load(ctx, missing))
		}
	}
	if function == nil {
		return Failure(mark.Retryable(engine.Invalid("Func is nil")))
	}
	value, err := function(ctx)
	if err != nil {
		return Failure(err)
	}
	if values := f.pack(f.Value, value); f.err == nil {
		return &Packet{Type: Result, Values: values}
	}
	return Failure(mark.Unknown(f.err))
}

func valueIn(contract *format.Contract, result *Packet) (any, error) {
	if result.Err != nil {
		return nil, result.Err.Err()
	}
	f := &fields{Contract: contract}
	value := f.value(f.Value, result)
	return value, mark.Unknown(f.err)
}

func loadThrough(contract *format.Contract, ask func(context.Context, *Packet) *Packet) func(context.Context, []any) *peers.Many {
	return func(ctx context.Context, missing []any) *peers.Many {
		f := &fields{Contract: contract}
		if keys := f.packKeys(missing...); f.err == nil {
			return f.many(ask(ctx, &Packet{Keys: keys}))
		}
		return &peers.Many{Err: f.err}
	}
}

func (f *fields) packMany(kind Type, many *peers.Many) *Packet {
	p := &Packet{Type: kind, Keys: f.packKeys(many.Keys...), Values: f.pack(f.Value, many.Values...), Err: ErrorOf(many.Err)}
	if f.err != nil {
		return &Packet{Type: kind, Err: ErrorOf(f.err)}
	}
	return p
}

func (f *fields) many(p *Packet) *peers.Many {
	many := &peers.Many{Keys: f.keys(p), Values: f.values(p), Err: p.Err.Err()}
	if f.err == nil && len(many.Keys) != len(many.Values) {
		f.err = errMalformed
	}
	if f.err != nil {
		return &peers.Many{Err: f.err}
	}
	return many
}
