package wire

import (
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/messages"
)

// Status has the fields of a [messages.Status], or those of a request to a tracker.
type Status struct {
	ID           string         `cbor:"1,keyasint,omitempty"`
	State        messages.State `cbor:"2,keyasint,omitempty"`
	Token        string         `cbor:"3,keyasint,omitempty"`
	Replayed     bool           `cbor:"4,keyasint,omitempty"`
	Fingerprint  string         `cbor:"5,keyasint,omitempty"`
	Reason       string         `cbor:"6,keyasint,omitempty"`
	Node         string         `cbor:"7,keyasint,omitempty"`
	OwnerAddress string         `cbor:"8,keyasint,omitempty"`
	OwnerID      string         `cbor:"9,keyasint,omitempty"`
	Since        time.Time      `cbor:"10,keyasint,omitzero"`
	ExpiresAt    time.Time      `cbor:"11,keyasint,omitzero"`
	Details      string         `cbor:"12,keyasint,omitempty"`
	StartedAt    time.Time      `cbor:"13,keyasint,omitzero"`
	Resumable    bool           `cbor:"14,keyasint,omitempty"`
	Method       string         `cbor:"15,keyasint,omitempty"`
	Path         string         `cbor:"16,keyasint,omitempty"`
}

func statusOf(s *messages.Status) Status {
	return Status{
		ID: s.ID, State: s.State, Token: s.Token, Replayed: s.Replayed, Fingerprint: s.Fingerprint, Reason: s.Reason, Node: s.Node,
		OwnerAddress: s.Owner.GetAddress(), OwnerID: s.Owner.GetId(), Since: s.Since, ExpiresAt: s.ExpiresAt,
		Details: s.Details, StartedAt: s.StartedAt, Resumable: s.Resumable, Method: s.Method, Path: s.Path,
	}
}

func (s *Status) message() *messages.Status {
	return &messages.Status{
		ID: s.ID, State: s.State, Token: s.Token, Replayed: s.Replayed, Fingerprint: s.Fingerprint, Reason: s.Reason, Node: s.Node,
		Owner: s.owner(), Since: s.Since, ExpiresAt: s.ExpiresAt,
		Details: s.Details, StartedAt: s.StartedAt, Resumable: s.Resumable, Method: s.Method, Path: s.Path,
	}
}

func (s *Status) owner() *actor.PID {
	if s.OwnerID == "" {
		return nil
	}
	return actor.NewPID(s.OwnerAddress, s.OwnerID)
}

// request returns the packet's one status, or an empty one.
func (p *Packet) request() *Status {
	if len(p.Requests) == 0 {
		return &Status{}
	}
	return &p.Requests[0]
}

// HaltEvent returns the packet that announces a halt.
func HaltEvent(h *messages.Halted) *Packet {
	return &Packet{Type: Event, Tag: h.Store, Requests: []Status{{
		ID: h.ID, Fingerprint: h.Fingerprint, Reason: h.Reason, Node: h.Node, OwnerAddress: h.Owner.GetAddress(), OwnerID: h.Owner.GetId(),
		ExpiresAt: h.ExpiresAt, Details: h.Details, StartedAt: h.StartedAt, Resumable: h.Resumable, Method: h.Method, Path: h.Path,
	}}}
}

// Halt returns the halt in a packet from [HaltEvent].
func (p *Packet) Halt(tracker string) *messages.Halted {
	s := p.request()
	return &messages.Halted{
		Tracker: tracker, Store: p.Tag, ID: s.ID, Fingerprint: s.Fingerprint, Reason: s.Reason, Node: s.Node, Owner: s.owner(),
		ExpiresAt: s.ExpiresAt, Details: s.Details, StartedAt: s.StartedAt, Resumable: s.Resumable, Method: s.Method, Path: s.Path,
	}
}
