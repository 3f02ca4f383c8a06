package messages

// Event is something that happened in a runtime. Every event is a pointer to a
// struct of this package, shared by all subscribers, who must not change it.
//
// An event of a kind that no one subscribes to is not built. When the runtime
// closes, subscribers have one second to catch up.
type Event interface{ Kind() Kind }

// Kind selects events of one type.
type Kind uint8

// One kind for each type of event.
const (
	KindHit Kind = iota
	KindMiss
	KindStored
	KindLoadFailed
	KindWorkerCrashed
	KindNotAdmitted
	KindRemoved
	KindPageHit
	KindPageMiss
	KindPageStored
	KindSwept
	KindRequestMiss
	KindRequestHit
	KindHalted
	KindPruneStarted
	KindPruneFinished
	KindPruneFailed
	KindStepEnded
	KindResumed
	KindTurnEnded
	KindStateRemoved
)
