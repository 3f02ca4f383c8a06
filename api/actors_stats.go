package api

import (
	"github.com/keyactor/keyactor/actors/custom"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/storeclient"
)

// ActorStats are the figures of a set of [Actors] in this process.
type ActorStats struct {
	// Turns counts the calls of receive, and Replays the replies that AskOnce gave again.
	Turns, Replays int64
	// Failures counts the messages that ended in an error, and Crashes those of them that panicked.
	Failures, Crashes int64
	// Refused counts the messages that met MaxMailbox, MaxKeys or MaxBytes.
	Refused int64
	// Expired counts the states that this process removed after MaxIdle.
	Expired     int64
	StoreErrors int64

	// Keys is what MaxKeys bounds, and Bytes the memory that their states and replies hold.
	Keys, Bytes int64
	// Pending is the number of messages that are queued or running.
	Pending     int64
	AwakeActors int64
}

func actorStats[K comparable, S, M, R any](core *custom.Actors[K, S, M, R], table *storeclient.Table) ActorStats {
	n, awake := core.Counters()
	return ActorStats{
		Turns: n.Turns.Load(), Replays: n.Replays.Load(), Failures: n.Failures.Load(), Crashes: n.Crashes.Load(),
		Refused: n.Refused.Load(), Expired: n.Expired.Load(), StoreErrors: table.Failures(),
		Keys: n.Keys.Load(), Bytes: n.Bytes.Load(), Pending: n.Pending.Load(), AwakeActors: awake,
	}
}

func (s ActorStats) figures() registry.Figures {
	return registry.Figures{
		Hits: s.Replays, Misses: s.Turns, Loads: s.Turns, LoadFailures: s.Failures, Crashes: s.Crashes, Refused: s.Refused,
		StoreErrors: s.StoreErrors, Entries: s.Keys, Bytes: s.Bytes, Waiters: s.Pending, AwakeActors: s.AwakeActors,
	}
}
