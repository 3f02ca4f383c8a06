package wire

import (
	"context"

	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// Op says which message a request stands for.
type Op uint8

// The operations. The last three stand for no message.
const (
	opGet Op = iota + 1
	opCompute
	opPut
	opInvalidate
	opInvalidateTag
	opClear
	opPage
	opAsk
	opTrack
	opDo
	opLookup
	opComplete
	opFail
	opHalt
	opRelease
	opResolve
	opListHalted
	opGetEntry
	opGetMany
	// OpWatchHalts stands, and has an event for each halt.
	OpWatchHalts
	// OpGreet stands while the caller counts the other among its fleet. Its one event says that it was heard.
	OpGreet
	// OpCatchUp tells a member that it has missed an invalidation.
	OpCatchUp
)

// RequestOf returns the packet for a message. A function stays behind.
func RequestOf(contract *format.Contract, message any) (*Packet, error) {
	// The caller cannot know the other side's type, so its values always have their notes.
	f := &fields{Contract: contract, noted: true}
	var p *Packet
	switch m := message.(type) {
	case *messages.Get:
		p = &Packet{Op: opGet, Keys: f.packKeys(m.Key), MaxAge: m.MaxAge}
	case *messages.Compute:
		p = &Packet{Op: opCompute, Keys: f.packKeys(m.Key), MaxAge: m.MaxAge}
	case *messages.Put:
		p = &Packet{Op: opPut, Keys: f.packKeys(m.Key), Values: f.pack(f.Value, m.Value), MaxAge: m.MaxAge}
	case *messages.Invalidate:
		p = &Packet{Op: opInvalidate, Keys: f.packKeys(m.Key)}
	case *messages.InvalidateTag:
		p = &Packet{Op: opInvalidateTag, Tag: m.Tag}
	case *messages.Clear:
		p = &Packet{Op: opClear}
	case *messages.Page:
		p = &Packet{Op: opPage, Count: m.Limit, Page: &Page{
			After: m.After, Before: m.Before, Last: m.Last, Number: m.Number, ItemCursors: m.ItemCursors, ByCursor: m.ByCursor,
		}}
		if !m.ByCursor || m.Filter != nil {
			p.Keys = f.packKeys(m.Filter)
		}
	case *messages.Ask:
		p = &Packet{Op: opAsk, Keys: f.packKeys(m.Key), Values: f.pack(f.Message, m.Message), Tag: m.ID}
	case *peers.GetEntry:
		p = &Packet{Op: opGetEntry, Keys: f.packKeys(m.Key), MaxAge: m.MaxAge}
	case *peers.GetMany:
		p = &Packet{Op: opGetMany, Keys: f.packKeys(m.Keys...), MaxAge: m.MaxAge, Flag: m.Load != nil}
	default:
		if p = f.trackerRequest(message); p == nil {
			return nil, ErrUnknown
		}
	}
	p.Type, p.Shape, p.Digest = Request, contract.Shape, contract.Digest
	return p, f.err
}

func (f *fields) trackerRequest(message any) *Packet {
	p := &Packet{Requests: make([]Status, 1)}
	switch s := p.request(); m := message.(type) {
	case *messages.Track:
		p.Op, *s = opTrack, Status{ID: m.ID, Fingerprint: m.Fingerprint, Details: m.Details, OwnerAddress: m.Owner.GetAddress(), OwnerID: m.Owner.GetId()}
	case *messages.Do:
		p.Op, *s = opDo, Status{ID: m.ID, Fingerprint: m.Fingerprint, Details: m.Details}
	case *messages.Lookup:
		p.Op, s.ID = opLookup, m.ID
	case *messages.Complete:
		p.Op, s.ID, s.Token, p.Values = opComplete, m.ID, m.Token, f.pack(f.Value, m.Value)
	case *messages.Fail:
		p.Op, s.ID, s.Token, p.Err = opFail, m.ID, m.Token, ErrorOf(m.Err)
	case *messages.Halt:
		p.Op, s.ID, s.Token, s.Reason = opHalt, m.ID, m.Token, m.Reason
	case *messages.Release:
		p.Op, s.ID, s.Token = opRelease, m.ID, m.Token
	case *messages.Resolve:
		p.Op, s.ID, p.Values = opResolve, m.ID, f.pack(f.Value, m.Value)
	case *messages.ListHalted:
		p.Op, p.Count, p.Requests = opListHalted, m.Limit, nil
	default:
		return nil
	}
	return p
}

// Message returns the message in a request. Its function, if it has one, is run by the caller, through ask.
func (p *Packet) Message(contract *format.Contract, ask func(ctx context.Context, run *Packet) (result *Packet)) (any, error) {
	f := &fields{Contract: contract}
	function := func(ctx context.Context) (any, error) { return valueIn(contract, ask(ctx, &Packet{})) }
	var message any
	switch s := p.request(); p.Op {
	case opGet:
		message = &messages.Get{Key: f.key(p), MaxAge: p.MaxAge}
	case opCompute:
		message = &messages.Compute{Key: f.key(p), MaxAge: p.MaxAge, Func: function}
	case opPut:
		message = &messages.Put{Key: f.key(p), Value: f.value(f.Value, p), MaxAge: p.MaxAge}
	case opInvalidate:
		message = &messages.Invalidate{Key: f.key(p)}
	case opInvalidateTag:
		message = &messages.InvalidateTag{Tag: p.Tag}
	case opClear:
		message = &messages.Clear{}
	case opPage:
		message = f.page(p)
	case opAsk:
		message = &messages.Ask{Key: f.key(p), Message: f.value(f.Message, p), ID: p.Tag}
	case opGetEntry:
		message = &peers.GetEntry{Key: f.key(p), MaxAge: p.MaxAge}
	case opGetMany:
		many := &peers.GetMany{Keys: f.keys(p), MaxAge: p.MaxAge}
		if message = many; p.Flag {
			many.Load = loadThrough(contract, ask)
		}
	case opTrack:
		message = &messages.Track{ID: s.ID, Fingerprint: s.Fingerprint, Details: s.Details, Owner: s.owner()}
	case opDo:
		message = &messages.Do{ID: s.ID, Fingerprint: s.Fingerprint, Details: s.Details, Func: function}
	case opLookup:
		message = &messages.Lookup{ID: s.ID}
	case opComplete:
		message = &messages.Complete{ID: s.ID, Token: s.Token, Value: f.value(f.Value, p)}
	case opFail:
		message = &messages.Fail{ID: s.ID, Token: s.Token, Err: p.Err.Err()}
	case opHalt:
		message = &messages.Halt{ID: s.ID, Token: s.Token, Reason: s.Reason}
	case opRelease:
		message = &messages.Release{ID: s.ID, Token: s.Token}
	case opResolve:
		message = &messages.Resolve{ID: s.ID, Value: f.value(f.Value, p)}
	case opListHalted:
		message = &messages.ListHalted{Limit: p.Count}
	default:
		return nil, engine.Invalid("the other process does not know operation %d, so its keyactor may be too old", p.Op)
	}
	return message, f.err
}

func (f *fields) page(p *Packet) *messages.Page {
	w := p.page()
	m := &messages.Page{Limit: p.Count, After: w.After, Before: w.Before, Last: w.Last, Number: w.Number, ItemCursors: w.ItemCursors, ByCursor: w.ByCursor}
	if !w.ByCursor || len(p.Keys) > 0 {
		m.Filter = f.key(p)
	}
	return m
}

func (p *Packet) page() *Page {
	if p.Page == nil {
		return &Page{}
	}
	return p.Page
}
