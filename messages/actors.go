package messages

// Ask gives Message to the user's own actor for Key. The reply is a [*Value].
// Without a sender, the turn runs all the same and its error is logged.
type Ask struct {
	Key, Message any
	// ID, unless empty, makes a retry safe: the key takes one turn for it, and
	// gives that turn's reply again.
	ID string
}
