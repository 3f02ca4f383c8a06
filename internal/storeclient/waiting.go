package storeclient

import "time"

// Those who wait for another process look again after FirstPoll, and then
// after twice as long each time, up to LastPoll.
const (
	FirstPoll = 10 * time.Millisecond
	LastPoll  = 250 * time.Millisecond
)

// SettledElsewhere hints that another process has ended its claim on the key.
type SettledElsewhere struct{}
