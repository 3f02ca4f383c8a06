package wire

import (
	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/messages"
)

// ReplyOf returns the packet for a component's reply to the request. It leaves out what the caller has already.
func ReplyOf(contract *format.Contract, request *Packet, reply any) (*Packet, error) {
	f := &fields{Contract: contract, noted: request.Digest != contract.Digest}
	p := &Packet{Type: Reply, Err: ErrorOf(registry.ErrorIn(reply))}
	switch r := reply.(type) {
	case *messages.Value:
		if p.Flag = r.Stale; r.Err == nil && request.Op != opPut {
			p.Values = f.pack(f.Value, r.Value)
		}
	case *messages.Invalidated:
		p.Count = r.Count
	case *messages.Paged:
		p.Count, p.Page = r.Total, &Page{Start: r.StartCursor, End: r.EndCursor, HasNext: r.HasNext, HasPrev: r.HasPrev}
		p.Page.Cursors, p.Page.ItemCursors = r.Cursors.([]string)
		if r.Err == nil {
			p.Values = f.pack(f.Value, r.Items)
		}
		if request.page().ByCursor && r.Filter != nil {
			p.Keys = f.packKeys(r.Filter)
		}
	case *messages.Status:
		if p.Requests = []Status{statusOf(r)}; r.State == messages.StateCompleted {
			p.Values = f.pack(f.Value, r.Value)
		}
	case *messages.HaltedList:
		for _, status := range r.Requests {
			p.Requests = append(p.Requests, statusOf(status))
		}
		p.Flag = r.More
	case *peers.Entry:
		if h := r.History; r.Err == nil {
			p.Values, p.Flag, p.History = f.pack(f.Value, r.Value), h.Stale, &History{
				h.MaxAge, h.MaxIdle, h.Tags, h.Permanent, h.Cost, h.Hits, h.Size, h.CreatedAt, h.LastHit, h.ExpiresAt,
			}
		}
	case *peers.Many:
		p = f.packMany(Reply, r)
	default:
		p.Rejected = true
	}
	return p, f.err
}

// ReplyTo returns the reply in the packet, which answers the message.
func (p *Packet) ReplyTo(contract *format.Contract, message any) (any, error) {
	f, err := &fields{Contract: contract}, p.Err.Err()
	if p.Rejected {
		return &messages.Rejected{Err: err}, nil
	}
	switch message.(type) {
	case *peers.GetEntry:
		return f.entry(p), f.err
	case *peers.GetMany:
		return f.many(p), f.err
	}
	reply := registry.Refusal(message, err)
	switch r := reply.(type) {
	case *messages.Value:
		if put, ok := message.(*messages.Put); ok && err == nil {
			r.Value = put.Value
		} else if err == nil {
			r.Value, r.Stale = f.value(f.Value, p), p.Flag
		}
	case *messages.Invalidated:
		r.Count = p.Count
	case *messages.Paged:
		f.fillPaged(r, p)
	case *messages.Status:
		id := r.ID
		*r = *p.request().message()
		if r.ID, r.Err = id, err; r.State == messages.StateCompleted {
			r.Value = f.value(f.Value, p)
		}
	case *messages.HaltedList:
		for _, status := range p.Requests {
			r.Requests = append(r.Requests, status.message())
		}
		r.More = p.Flag
	}
	return reply, f.err
}

func (f *fields) fillPaged(r *messages.Paged, p *Packet) {
	page := p.page()
	r.Total, r.StartCursor, r.EndCursor, r.HasNext, r.HasPrev = p.Count, page.Start, page.End, page.HasNext, page.HasPrev
	if r.Err == nil {
		r.Items = f.value(f.Value, p)
	}
	if page.ItemCursors {
		r.Cursors = append([]string{}, page.Cursors...)
	}
	if len(p.Keys) > 0 {
		r.Filter = f.key(p)
	}
}

func (f *fields) entry(p *Packet) *peers.Entry {
	entry := &peers.Entry{Err: p.Err.Err()}
	if entry.Err == nil {
		entry.Value = f.value(f.Value, p)
	}
	if h := p.History; h != nil {
		entry.History = cache.History{
			Stale: p.Flag, Hits: h.Hits, Size: h.Size, CreatedAt: h.CreatedAt, LastHit: h.LastHit, ExpiresAt: h.ExpiresAt,
			Limits: cache.Limits{MaxAge: h.MaxAge, MaxIdle: h.MaxIdle, Tags: h.Tags, Permanent: h.Permanent, Cost: h.Cost},
		}
	}
	return entry
}
