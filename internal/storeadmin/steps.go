package storeadmin

import (
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// Step is where a step stands. Result is nil unless it has finished and its request has not completed.
type Step struct {
	messages.StepStatus
	Codec  string
	Result []byte
}

// Steps lists the steps that the request has begun, in that order. It looks up those
// that ran in a transaction with peek.
func Steps(r *request.Case, peek request.Receipts) ([]Step, error) {
	journal, err := r.Journal()
	if err == nil {
		err = journal.LookUp(peek, true)
	}
	if err != nil {
		return nil, err
	}
	steps := make([]Step, len(journal.Steps))
	for i, status := range journal.Statuses(r.Tracker, r.ID, r.State) {
		_, result := codec.CutNote(journal.Steps[i].Codec, journal.Steps[i].Result)
		steps[i] = Step{status, journal.Steps[i].Codec, result}
	}
	return steps, nil
}

// StepCodec returns the codec of a step's latest try, or else the default one.
func StepCodec(h *request.History, name string) string {
	// A ruling on steps that cannot be read gets its own error.
	journal, _ := h.Journal()
	if step := journal.Find(name); step != nil && step.Codec != "" {
		return step.Codec
	}
	return CodecCBOR
}

// Names returns the names of the steps that are in the state.
func Names(steps []Step, state messages.StepState) (names []string) {
	for i := range steps {
		if steps[i].State == state {
			names = append(names, steps[i].Name)
		}
	}
	return names
}
