package registry

import (
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// logUnheard logs the error, if any, of a reply that has no recipient.
func (a *Address) logUnheard(reply any) {
	// That a key has no value is an answer.
	if err := ErrorIn(reply); err != nil && !errors.Is(err, messages.ErrNotFound) {
		if line := a.env.Log.Check(zap.WarnLevel, "error with no one to reply to"); line != nil {
			line.Write(zap.String("name", a.name), zap.String("reply", fmt.Sprintf("%T", reply)), zap.String("error", engine.SafeText(err)))
		}
	}
}

// logStranger logs a reply whose recipient is not in the actor system.
func (a *Address) logStranger(reply any) {
	cause := "the sender has stopped or timed out, or is in another actor system than Config.System"
	if a.private {
		cause = "the sender is in another actor system, because Config.System is not set"
	}
	if line := a.env.Log.Check(zap.WarnLevel, "sender cannot be reached"); line != nil {
		line.Write(zap.String("name", a.name), zap.String("reply", fmt.Sprintf("%T", reply)), zap.String("error", cause))
	}
}
