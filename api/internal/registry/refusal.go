package registry

import "github.com/keyactor/keyactor/messages"

// Refusal returns the reply that fits a request, with the request's key or ID and the error.
func Refusal(request any, err error) any {
	switch m := request.(type) {
	case *messages.Get:
		return &messages.Value{Key: m.Key, Err: err}
	case *messages.Compute:
		return &messages.Value{Key: m.Key, Err: err}
	case *messages.Put:
		return &messages.Value{Key: m.Key, Err: err}
	case *messages.Ask:
		return &messages.Value{Key: m.Key, Err: err}
	case *messages.Invalidate:
		return &messages.Invalidated{Key: m.Key, Err: err}
	case *messages.InvalidateTag:
		return &messages.Invalidated{Tag: m.Tag, Err: err}
	case *messages.Clear:
		return &messages.Invalidated{Err: err}
	case *messages.Page:
		return &messages.Paged{Filter: m.Filter, Request: m, Err: err}
	case *messages.ListHalted:
		return &messages.HaltedList{Err: err}
	}
	if id, ok := requestID(request); ok {
		return &messages.Status{ID: id, Err: err}
	}
	return &messages.Rejected{Err: err}
}

func requestID(request any) (id string, ok bool) {
	switch m := request.(type) {
	case *messages.Track:
		return m.ID, true
	case *messages.Do:
		return m.ID, true
	case *messages.Lookup:
		return m.ID, true
	case *messages.Complete:
		return m.ID, true
	case *messages.Fail:
		return m.ID, true
	case *messages.Halt:
		return m.ID, true
	case *messages.Release:
		return m.ID, true
	case *messages.Resolve:
		return m.ID, true
	}
	return "", false
}

// IsWrite reports whether the request must take effect even if its sender has stopped waiting.
func IsWrite(request any) bool {
	switch request.(type) {
	case *messages.Put, *messages.Invalidate, *messages.InvalidateTag, *messages.Clear,
		*messages.Complete, *messages.Fail, *messages.Halt, *messages.Release, *messages.Resolve:
		return true
	}
	return false
}

// ErrorIn returns a reply's error.
func ErrorIn(reply any) error {
	switch reply := reply.(type) {
	case *messages.Value:
		return reply.Err
	case *messages.Invalidated:
		return reply.Err
	case *messages.Paged:
		return reply.Err
	case *messages.Status:
		return reply.Err
	case *messages.HaltedList:
		return reply.Err
	case *messages.Rejected:
		return reply.Err
	case interface{ Failure() error }: // The replies that only a fleet uses.
		return reply.Failure()
	}
	return nil
}
