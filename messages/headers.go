package messages

// The headers that keyactor reads and writes. A reply to an actor also repeats all the headers of its request.
const (
	// HeaderName is in each reply to an actor, and names the cache, tracker or other component that answers.
	HeaderName = "keyactor-name"
	// HeaderDeadline is when the sender stops waiting, in the format of RFC 3339. The request is then
	// answered with [context.DeadlineExceeded], and the context of the work that it started ends.
	// Writes and settlements ignore it.
	HeaderDeadline = "keyactor-deadline"
)
