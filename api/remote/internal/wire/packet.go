// Package wire writes keyactor's messages as packets of CBOR, and reads them back.
//
// A field's number and an operation's number never change their meaning. A reader
// skips the fields that it does not know, and refuses an operation that it does not know.
package wire

import (
	"fmt"
	"math"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/keyactor/keyactor/messages"
)

// Type says what a packet is for. The dialer makes calls, and the other side may have it run a call's function.
type Type uint8

// The types of packet.
const (
	// Request begins a call, and Leave says that the caller no longer waits.
	Request Type = iota + 1
	Leave
	// Reply ends a call with the component's answer, and Refusal without having reached a component.
	Reply
	Refusal
	// Event is one of many answers to a call that stands.
	Event
	// Run has the caller run its function, Cancel ends that function's context, and Result is what it returned.
	Run
	Cancel
	Result
)

// Packet has the fields of every message. Each uses a few.
type Packet struct {
	Type Type   `cbor:"1,keyasint"`
	Call uint64 `cbor:"2,keyasint,omitempty"`
	Run  uint64 `cbor:"3,keyasint,omitempty"`
	Op   Op     `cbor:"4,keyasint,omitempty"`

	Name   string `cbor:"5,keyasint,omitempty"`
	Shape  string `cbor:"6,keyasint,omitempty"`
	Digest string `cbor:"7,keyasint,omitempty"`
	// Peer is true for a request from a member of a fleet.
	Peer   bool              `cbor:"8,keyasint,omitempty"`
	Header map[string]string `cbor:"9,keyasint,omitempty"`
	// Timeout stands for the deadline, since two hosts' clocks may differ.
	Timeout time.Duration `cbor:"10,keyasint,omitempty"`

	Keys   [][]byte      `cbor:"11,keyasint,omitempty"`
	Values []Value       `cbor:"12,keyasint,omitempty"`
	MaxAge time.Duration `cbor:"13,keyasint,omitempty"`
	Tag    string        `cbor:"14,keyasint,omitempty"`
	// Count is a reply's Count or Total, or a request's Limit.
	Count int `cbor:"15,keyasint,omitempty"`
	// Flag is a reply's Stale or More. It also marks a GetMany that has a function, and a refusal that quotes no key.
	Flag     bool     `cbor:"16,keyasint,omitempty"`
	Err      *Error   `cbor:"17,keyasint,omitempty"`
	Rejected bool     `cbor:"18,keyasint,omitempty"`
	Requests []Status `cbor:"19,keyasint,omitempty"`
	Page     *Page    `cbor:"20,keyasint,omitempty"`
	History  *History `cbor:"21,keyasint,omitempty"`
}

// Value is a codec's bytes, with the note of their type where the two sides' types differ.
type Value struct {
	Data []byte `cbor:"1,keyasint,omitempty"`
	Note []byte `cbor:"2,keyasint,omitempty"`
}

// Page has the fields of a [messages.Page], or those of its reply.
type Page struct {
	After       string   `cbor:"1,keyasint,omitempty"`
	Before      string   `cbor:"2,keyasint,omitempty"`
	Last        bool     `cbor:"3,keyasint,omitempty"`
	Number      int      `cbor:"4,keyasint,omitempty"`
	ItemCursors bool     `cbor:"5,keyasint,omitempty"`
	ByCursor    bool     `cbor:"6,keyasint,omitempty"`
	Start       string   `cbor:"7,keyasint,omitempty"`
	End         string   `cbor:"8,keyasint,omitempty"`
	HasNext     bool     `cbor:"9,keyasint,omitempty"`
	HasPrev     bool     `cbor:"10,keyasint,omitempty"`
	Cursors     []string `cbor:"11,keyasint,omitempty"`
}

// History is that of a cache's entry.
type History struct {
	MaxAge    time.Duration `cbor:"1,keyasint,omitempty"`
	MaxIdle   time.Duration `cbor:"2,keyasint,omitempty"`
	Tags      []string      `cbor:"3,keyasint,omitempty"`
	Permanent bool          `cbor:"4,keyasint,omitempty"`
	Cost      float64       `cbor:"5,keyasint,omitempty"`
	Hits      int64         `cbor:"6,keyasint,omitempty"`
	Size      int64         `cbor:"7,keyasint,omitempty"`
	CreatedAt time.Time     `cbor:"8,keyasint,omitzero"`
	LastHit   time.Time     `cbor:"9,keyasint,omitzero"`
	ExpiresAt time.Time     `cbor:"10,keyasint,omitzero"`
}

// Go's strings need not be UTF-8, so they travel as bytes.
var (
	encoding, _ = cbor.EncOptions{String: cbor.StringToByteString, Time: cbor.TimeRFC3339Nano}.EncMode()
	decoding, _ = cbor.DecOptions{
		ByteStringToString: cbor.ByteStringToStringAllowed, ByteStringToTime: cbor.ByteStringToTimeAllowed, MaxArrayElements: math.MaxInt32,
	}.DecMode()
)

// Marshal encodes the packet.
func (p *Packet) Marshal() ([]byte, error) { return encoding.Marshal(p) }

// Unmarshal decodes a packet, which shares no memory with the data.
func Unmarshal(data []byte) (*Packet, error) {
	p := &Packet{}
	if decoding.Unmarshal(data, p) != nil {
		return nil, errMalformed
	}
	return p, nil
}

var errMalformed = fmt.Errorf("%w: a packet is malformed", messages.ErrInvalid)
