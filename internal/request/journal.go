package request

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/messages"
)

// Limits of one request. Each step rewrites the journal whole.
const (
	MaxSteps        = 1000
	MaxStepNameSize = 256
	MaxResultsSize  = 16 << 20
)

// StepKind says what to do about a step that was begun and not finished. Of the
// first three, a later one is stricter. The numbers are stored.
type StepKind uint8

// The kinds of step.
const (
	// Repeatable is run again.
	Repeatable StepKind = iota + 1
	// Checked is asked about.
	Checked
	// Once waits for a person.
	Once
	// Transactional is looked up by its receipt.
	Transactional
)

// Stage is how far a step has come. The numbers are stored.
type Stage uint8

// The stages.
const (
	// NotDone means that no try of the step had an effect.
	NotDone Stage = iota + 1
	// Begun means that a try may have had an effect.
	Begun
	// Finished means that the step has a result.
	Finished
)

// Step is one entry of a journal. The names of its fields are stored.
type Step struct {
	Name  string
	Kind  StepKind
	Stage Stage
	// BeganAt is no earlier than the start of the latest try, in Unix microseconds.
	BeganAt    int64
	CheckAfter time.Duration
	// Token is that of the claim under which a Transactional step was tried.
	Token  string
	Codec  string
	Result []byte
}

// InDoubt reports whether the step may have happened, and is unsafe to repeat.
func (s *Step) InDoubt() bool { return s.Stage == Begun && (s.Kind == Checked || s.Kind == Once) }

// Journal lists a request's steps in the order in which they first began. The
// names of its fields are stored.
type Journal struct {
	Format int
	// Run tells this request from an earlier one that had the same ID.
	Run   string
	Steps []Step
	// Unlisted means that a Repeatable step may have run which is not listed. Such
	// a step is not stored before it runs, so a process that dies may hide one.
	Unlisted bool
	// Unwritten names the steps that may have started in that way. It is never changed in place.
	Unwritten []StepID
}

// StepID stands for a step's name. It is stored.
type StepID uint64

// IDOf returns the ID of the step with the name.
func IDOf(name string) StepID { return StepID(xxhash.Sum64String(name)) }

const journalFormat = 1

// NewJournal returns the journal of a first claim.
func NewJournal() Journal { return Journal{Format: journalFormat, Run: rand.Text()} }

// Clone returns a copy that shares only the results, which never change.
func (j *Journal) Clone() Journal {
	clone := *j
	clone.Steps = slices.Clone(j.Steps)
	return clone
}

// Find returns the step with the name, or nil.
func (j *Journal) Find(name string) *Step {
	return j.First(func(s *Step) bool { return s.Name == name })
}

// First returns the first step that matches, or nil.
func (j *Journal) First(matches func(*Step) bool) *Step {
	for i := range j.Steps {
		if matches(&j.Steps[i]) {
			return &j.Steps[i]
		}
	}
	return nil
}

// MayHaveEffect reports whether any step can have happened.
func (j *Journal) MayHaveEffect() bool { return j.Unlisted || j.listsEffect() }

func (j *Journal) listsEffect() bool {
	return j.First(func(s *Step) bool { return s.Stage != NotDone }) != nil
}

// OutlivesRelease reports whether some effect would be left, had none of the steps
// in doubt and no open transaction happened.
func (j *Journal) OutlivesRelease() bool {
	return j.Unlisted || j.First(func(s *Step) bool { return s.Stage == Finished || s.Stage == Begun && s.Kind == Repeatable }) != nil
}

// NeedsPerson reports whether a step is in doubt that cannot be asked about.
func (j *Journal) NeedsPerson() bool {
	return j.First(func(s *Step) bool { return s.InDoubt() && s.Kind == Once }) != nil
}

// CheckRoom returns an error if the journal cannot take a result of that size.
func (j *Journal) CheckRoom(size int) error {
	for i := range j.Steps {
		size += len(j.Steps[i].Result)
	}
	if size > MaxResultsSize {
		return fmt.Errorf("%w: the results of the request's steps have %d bytes; the limit is %d", messages.ErrInvalid, size, MaxResultsSize)
	}
	return nil
}

// Closed returns the journal as a completed request keeps it: without results.
func (j *Journal) Closed() Journal {
	closed := j.Clone()
	closed.Unwritten = nil
	for i := range closed.Steps {
		closed.Steps[i].Result = nil
	}
	return closed
}

// maxNamedDoubts keeps a reason short.
const maxNamedDoubts = 3

// Doubts returns what a halt's reason ends with, to name the steps in doubt.
func (j *Journal) Doubts() (text string) {
	named := 0
	for i := range j.Steps {
		if !j.Steps[i].InDoubt() {
			continue
		}
		if named++; named > maxNamedDoubts {
			return text + "; so are others"
		}
		text += fmt.Sprintf("; step %q is in doubt", j.Steps[i].Name)
	}
	return text
}

// stepKeySize gives 32 characters, which payment providers take.
const stepKeySize = 16

// StepKey returns the idempotency key of a step. Providers store it, so it never changes.
func (j *Journal) StepKey(tracker, id, step string) string {
	var text []byte
	for _, part := range []string{tracker, id, step, j.Run} {
		text = append(binary.AppendUvarint(text, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:stepKeySize])
}

// Statuses lists the steps as callers see them, for a request in the state.
func (j *Journal) Statuses(tracker, id string, state messages.State) []messages.StepStatus {
	var statuses []messages.StepStatus
	for i := range j.Steps {
		s := &j.Steps[i]
		status := messages.StepStatus{Name: s.Name, State: messages.StepPending, Key: j.StepKey(tracker, id, s.Name), StartedAt: moment(s.BeganAt)}
		switch {
		case s.Stage == Finished:
			status.State = messages.StepFinished
		case s.Stage == Begun && state == messages.StateProcessing:
			status.State = messages.StepRunning
		case s.InDoubt():
			status.State = messages.StepInDoubt
		}
		statuses = append(statuses, status)
	}
	return statuses
}

// A journal is written again at each step, and a small one costs more to compress than to write.
const compressedJournalSize = 1 << 10

var journalCodec = sync.OnceValues(codec.NewValues[Journal])

func (j *Journal) pack() ([]byte, error) {
	values, err := journalCodec()
	if err != nil {
		return nil, err
	}
	raw, err := values.Marshal(*j)
	if err != nil {
		return nil, err
	}
	return payload.PackFrom(raw, compressedJournalSize)
}

func unpackJournal(packed []byte) (j Journal, err error) {
	values, err := journalCodec()
	if err != nil {
		return j, err
	}
	raw, err := payload.Unpack(packed)
	if err == nil {
		j, err = values.Unmarshal(raw)
	}
	if err == nil && j.Format != journalFormat {
		err = fmt.Errorf("their format is %d, and this version of keyactor reads %d", j.Format, journalFormat)
	}
	if err != nil {
		return Journal{}, fmt.Errorf("the request's steps cannot be read: %w", err)
	}
	return j, nil
}
