package messages

import "strconv"

// State is where a tracked request stands. Stores persist the numbers.
type State uint8

// The states of a tracked request.
const (
	// StateUnknown means that there is no record of the ID.
	StateUnknown State = iota
	// StateNew answers the one caller that has just won the claim.
	StateNew
	// StateProcessing means that someone holds the claim.
	StateProcessing
	// StateCompleted means that the request finished with a value.
	StateCompleted
	// StateFailed means that the request finished with an error.
	StateFailed
	// StateHalted means that the owner vanished and the outcome is unknown.
	StateHalted
	// StateMismatch means that the ID is in use with another fingerprint.
	StateMismatch
)

var stateNames = [...]string{"unknown", "new", "processing", "completed", "failed", "halted", "mismatch"}

// String returns the state's name in lower case.
func (s State) String() string {
	if int(s) < len(stateNames) {
		return stateNames[s]
	}
	return "state " + strconv.Itoa(int(s))
}
