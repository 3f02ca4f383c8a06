package idempotency

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/request"
)

const problemBase = "https://github.com/keyactor/keyactor/blob/main/docs/http.md#"

// The types of [Problem]. They do not change, so clients may compare them.
const (
	// ProblemKeyMissing (400) means that the request has no key.
	ProblemKeyMissing = problemBase + "key-missing"
	// ProblemKeyInvalid (400) means that the key is empty, repeated, malformed or too long.
	ProblemKeyInvalid = problemBase + "key-invalid"
	// ProblemScopeMissing (400) means that the scope function returned nothing.
	ProblemScopeMissing = problemBase + "scope-missing"
	// ProblemBodyIncomplete (400) means that the upload broke off.
	ProblemBodyIncomplete = problemBase + "body-incomplete"
	// ProblemInProgress (409) means that the first request is still running.
	ProblemInProgress = problemBase + "in-progress"
	// ProblemResponseNotKept (410) means that the request ran, and has no replay. Its
	// response was too large, was hijacked, or did not match its Content-Length. Or it had
	// no Content-Length, and began before a deadline that the handler then passed. A
	// response that begins after the deadline is kept.
	ProblemResponseNotKept = problemBase + "response-not-kept"
	// ProblemBodyTooLarge (413) means that the body is over the limit.
	ProblemBodyTooLarge = problemBase + "body-too-large"
	// ProblemKeyReused (422) means that the key belongs to a different request.
	ProblemKeyReused = problemBase + "key-reused"
	// ProblemOutcomeUnknown (500) means that the first request was halted.
	ProblemOutcomeUnknown = problemBase + "outcome-unknown"
	// ProblemBodyConsumed (500) means that outer middleware read the body and did not put it back.
	// That is noticed only if nothing is left of a body with a Content-Length.
	ProblemBodyConsumed = problemBase + "body-consumed"
	// ProblemInterrupted (503) means that a resumable request has halted, and goes on when it is retried.
	ProblemInterrupted = problemBase + "interrupted"
	// ProblemUnavailable (503) means that the store is down or has a record that cannot
	// be read, the tracker is full or closed, or the request's deadline passed with nothing done.
	ProblemUnavailable = problemBase + "unavailable"
)

// Problem says why a request gets no response of the handler's. Its JSON is a
// problem document (RFC 9457), and holds nothing that a client may not see.
type Problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// OriginalStatus is that of the response that was not kept, if it had one.
	OriginalStatus int `json:"originalStatus,omitempty"`
	// Err is the cause, where there is one. It is for logs, not for the client.
	Err error `json:"-"`
}

// WriteProblem writes the problem as application/problem+json.
func WriteProblem(w http.ResponseWriter, _ *http.Request, problem Problem) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(problem.Status)
	_ = json.NewEncoder(w).Encode(problem) // It fails only if the client has gone.
}

func keyMissing(header string) *Problem {
	return &Problem{
		Type: ProblemKeyMissing, Status: http.StatusBadRequest, Title: "The idempotency key is missing",
		Detail: "Send a unique value, such as a UUID, in the " + header + " header, and the same value with each retry.",
	}
}

func keyInvalid(header string, fault error) *Problem {
	return &Problem{
		Type: ProblemKeyInvalid, Status: http.StatusBadRequest, Title: "The idempotency key is invalid",
		Detail: fmt.Sprintf("The %s header %v.", header, fault),
	}
}

func scopeMissing() *Problem {
	return &Problem{
		Type: ProblemScopeMissing, Status: http.StatusBadRequest, Title: "The caller is unknown",
		Detail: "An idempotency key belongs to a caller, and this request names none. Send your credentials with it.",
	}
}

func bodyIncomplete(err error) *Problem {
	return &Problem{
		Type: ProblemBodyIncomplete, Status: http.StatusBadRequest, Title: "The request body is incomplete",
		Detail: "The body could not be read to its end, so nothing was done. Retry with the same key.", Err: err,
	}
}

func bodyTooLarge(limit int64) *Problem {
	return &Problem{
		Type: ProblemBodyTooLarge, Status: http.StatusRequestEntityTooLarge, Title: "The request body is too large",
		Detail: fmt.Sprintf("The limit is %d bytes. Nothing was done.", limit),
	}
}

func bodyConsumed() *Problem {
	return &Problem{
		Type: ProblemBodyConsumed, Status: http.StatusInternalServerError, Title: "The request body was already read",
		Detail: "The server read the body before its idempotency middleware could, so nothing was done.",
	}
}

func inProgress() *Problem {
	return &Problem{
		Type: ProblemInProgress, Status: http.StatusConflict, Title: "The request is still running",
		Detail: "The first request with this key has not finished. Retry with the same key to get its response.",
	}
}

func keyReused() *Problem {
	return &Problem{
		Type: ProblemKeyReused, Status: http.StatusUnprocessableEntity, Title: "The idempotency key is already used",
		Detail: "This key was first sent with a different request. Use a new key for a new request.",
	}
}

func detailsTooLarge(size int) *Problem {
	return &Problem{
		Type: ProblemBodyTooLarge, Status: http.StatusRequestEntityTooLarge, Title: "The request is too large",
		Detail: "The server cannot keep a record of a request this large. Nothing was done.",
		Err:    invalid("Details returned %d bytes; the limit is %d", size, request.MaxDetailsSize),
	}
}

// halted tells a client whether a retry can finish the request.
func halted(id, reason string, resumes bool) *Problem {
	if resumes {
		return &Problem{
			Type: ProblemInterrupted, Status: http.StatusServiceUnavailable, Title: "The request was interrupted",
			Detail: "The request may be partly done, and may yet finish by itself. Retry with the same key to finish it and get its response.",
			Err:    &api.HaltedError{ID: id, Reason: reason},
		}
	}
	return &Problem{
		Type: ProblemOutcomeUnknown, Status: http.StatusInternalServerError, Title: "The outcome is unknown",
		Detail: "The first request with this key was interrupted, and may have taken effect. It will not run again unless an operator allows that.",
		Err:    &api.HaltedError{ID: id, Reason: reason},
	}
}

func responseNotKept(response *Response) *Problem {
	return &Problem{
		Type: ProblemResponseNotKept, Status: http.StatusGone, Title: "The response was not kept", OriginalStatus: response.Status,
		Detail: "The first request with this key ran, and will not run again. It has no replay, because " + omissions[response.omitted] + ".",
	}
}

func unavailable(err error) *Problem {
	return &Problem{
		Type: ProblemUnavailable, Status: http.StatusServiceUnavailable, Title: "Requests cannot be tracked now",
		Detail: "This attempt did nothing. Retry with the same key.", Err: err,
	}
}
