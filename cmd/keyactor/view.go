package main

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// view is a record, decoded. Its JSON is the output of --json.
type view struct {
	Name  string `json:"name"`
	Kind  string `json:"kind"`
	State string `json:"state"`
	Hash  string `json:"hash"`
	// Key is a request's ID, or the key of an entry or a state.
	Key        json.RawMessage `json:"key"`
	Args       json.RawMessage `json:"args,omitempty"`
	Value      json.RawMessage `json:"value,omitempty"`
	ValueError string          `json:"value_error,omitempty"`

	Codec       string   `json:"codec,omitempty"`
	Version     string   `json:"version,omitempty"`
	Tags        []string `json:"tags,omitempty"`
	Permanent   bool     `json:"permanent,omitempty"`
	Fingerprint string   `json:"fingerprint,omitempty"`
	Reason      string   `json:"reason,omitempty"`
	Node        string   `json:"node,omitempty"`

	// Seen is the mark of a halted or processing request.
	Seen        string     `json:"seen,omitempty"`
	Method      string     `json:"method,omitempty"`
	Path        string     `json:"path,omitempty"`
	Details     string     `json:"details,omitempty"`
	StartedAt   time.Time  `json:"started_at,omitzero"`
	StepVersion string     `json:"step_version,omitempty"`
	Steps       []stepView `json:"steps,omitzero"`
	StepsError  string     `json:"steps_error,omitempty"`

	Hits           int64     `json:"hits"`
	ValueBytes     int64     `json:"value_bytes"`
	RawBytes       int64     `json:"raw_bytes"`
	CreatedAt      time.Time `json:"created_at"`
	LastHit        time.Time `json:"last_hit,omitzero"`
	ExpiresAt      time.Time `json:"expires_at,omitzero"`
	LeaseEnd       time.Time `json:"lease_end,omitzero"`
	MaxAgeSeconds  float64   `json:"max_age_seconds,omitempty"`
	MaxIdleSeconds float64   `json:"max_idle_seconds,omitempty"`

	record  *store.Record
	inState time.Duration
}

func (s *session) viewOf(ctx context.Context, r *store.Record) *view {
	v := &view{
		Name: r.Name, Kind: kindName(r.Kind), State: storeadmin.StateOf(r).String(), Hash: hashOf(r.Key), Key: keyJSON(r),
		Codec: r.Codec, Tags: r.Tags, Permanent: r.Permanent,
		Reason: storeadmin.ReasonOf(r), Node: r.Node,
		Hits: r.Hits, ValueBytes: r.ValueSize, RawBytes: r.RawSize,
		CreatedAt: r.CreatedAt.UTC(), LastHit: r.LastHit.UTC(), ExpiresAt: r.ExpiresAt.UTC(), LeaseEnd: r.LeaseEnd.UTC(),
		MaxAgeSeconds: r.MaxAge.Seconds(), MaxIdleSeconds: r.MaxIdle.Seconds(), record: r, inState: r.Now.Sub(r.CreatedAt),
	}
	if r.Kind == store.KindRequest {
		// An entry has the cache's own notes in place of a fingerprint.
		v.Fingerprint = r.Fingerprint
		// A request keeps its history where an entry has its version and arguments.
		v.addHistory(ctx, s.store)
	} else if v.Version = r.Version; len(r.Args) > 0 && r.Kind == store.KindEntry {
		v.Args = cborJSON(r.Args)
	}
	// An actor's record that holds only replies has no value.
	if r.State == messages.StateCompleted && (r.Kind != store.KindState || r.ValueSize > 0) {
		var err error
		if v.Value, err = valueJSON(r); err != nil {
			v.ValueError = err.Error()
		}
	}
	return v
}

func kindName(kind store.Kind) string {
	switch kind {
	case store.KindEntry:
		return "cache"
	case store.KindRequest:
		return "tracker"
	case store.KindState:
		return "actors"
	}
	return "mixed"
}

func hashOf(key []byte) string { return request.HashOf(string(key)) }

func keyJSON(r *store.Record) json.RawMessage {
	if r.Kind == store.KindEntry || r.Kind == store.KindState {
		return cborJSON(r.Key)
	}
	return idJSON(r.Key)
}

func idJSON(id []byte) json.RawMessage {
	if !utf8.Valid(id) {
		return bytesJSON(id)
	}
	text, _ := marshal(string(id), "") // A string always encodes.
	return text
}

// keyText is the key as an operator would type it.
func keyText(r *store.Record) string {
	if r.Kind == store.KindRequest {
		return string(r.Key)
	}
	return string(keyJSON(r))
}

func cborJSON(data []byte) json.RawMessage {
	if text, err := codec.ToJSON(data); err == nil && json.Valid(text) {
		return text
	}
	return bytesJSON(data)
}

func bytesJSON(data []byte) json.RawMessage {
	text, _ := json.Marshal(map[string][]byte{"$base64": data}) // Bytes always encode.
	return text
}

func valueJSON(r *store.Record) (json.RawMessage, error) {
	raw, err := payload.Unpack(r.Value)
	if err != nil {
		return nil, err
	}
	return encodedJSON(r.Codec, raw)
}

// encodedJSON shows the bytes of a codec that it cannot read.
func encodedJSON(codecName string, text []byte) (_ json.RawMessage, err error) {
	switch {
	case codecName == storeadmin.CodecCBOR:
		if text, err = codec.ToJSON(text); err != nil {
			return nil, err
		}
	case codecName != storeadmin.CodecJSON:
		return bytesJSON(text), nil
	}
	if !json.Valid(text) {
		return nil, errors.New("the stored value cannot be shown as JSON")
	}
	return marshal(json.RawMessage(text), "")
}

func (v *view) age() string { return briefly(v.inState) }

func (v *view) route() string { return strings.TrimSpace(v.Method + " " + v.Path) }

// outcome is the value, or what stands in its place.
func (v *view) outcome() string {
	switch {
	case v.Value != nil:
		return string(v.Value)
	case v.ValueError != "":
		return "(" + v.ValueError + ")"
	case v.record.Kind == store.KindEntry && v.record.State == messages.StateFailed:
		return "(not found)"
	case v.record.Kind == store.KindState && v.record.State == messages.StateCompleted:
		return "(only replies)"
	}
	return v.Reason
}
