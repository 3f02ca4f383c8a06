package upstream

import "github.com/keyactor/keyactor/messages"

type refusal struct {
	why   string
	cause error
}

// Refusal returns the error for a load that was not tried because of an earlier
// failure. It matches ErrOverloaded and that failure.
func Refusal(why string, cause error) error { return &refusal{why, cause} }

func (r *refusal) Error() string   { return messages.ErrOverloaded.Error() + ": " + r.why }
func (r *refusal) Unwrap() []error { return []error{messages.ErrOverloaded, r.cause} }
