package engine

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"
	"go.uber.org/zap/exp/zapslog"
	"go.uber.org/zap/zapcore"

	"github.com/keyactor/keyactor/messages"
)

// linesPerSecond is how often one message may be logged in a second.
const linesPerSecond = 10

// LogCrash logs a crash in the named component. It gives the type of the panic's
// value and not its text, which may quote a key or a value.
func (e *Env) LogCrash(message, name string, crash *messages.CrashError) {
	if line := e.Log.Check(zap.ErrorLevel, message); line != nil {
		line.Write(zap.String("name", name),
			zap.String("panic_type", fmt.Sprintf("%T", crash.Value)),
			zap.ByteString("stack", crash.Stack))
	}
}

// Invalid returns an error that matches ErrInvalid. Its text may be logged, so it must quote no key or value.
func Invalid(format string, args ...any) error {
	return &invalidError{messages.ErrInvalid.Error() + ": " + fmt.Sprintf(format, args...)}
}

type invalidError struct{ text string }

func (e *invalidError) Error() string { return e.text }

func (*invalidError) Unwrap() error { return messages.ErrInvalid }

// errorKinds has an error that can wrap others before those.
var errorKinds = []error{
	messages.ErrHalted, messages.ErrFailed, messages.ErrStore, messages.ErrConflict, messages.ErrCrashed, messages.ErrClosed,
	messages.ErrOverloaded, messages.ErrTimeout, messages.ErrCycle, messages.ErrMismatch, messages.ErrInvalidCursor, messages.ErrInvalid,
}

// SafeText describes an error for the log. Most texts may quote a key or a
// value, so it gives only which of our errors it matches, or else its type.
func SafeText(err error) string {
	if invalid, ok := errors.AsType[*invalidError](err); ok {
		return invalid.text
	}
	for _, kind := range errorKinds {
		if errors.Is(err, kind) {
			return kind.Error()
		}
	}
	return fmt.Sprintf("%T", err)
}

func rateLimited(log *zap.Logger) *zap.Logger {
	if log == nil {
		return zap.NewNop()
	}
	return log.Named("keyactor").WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, time.Second, linesPerSecond, 0)
	}))
}

// protoLogger passes on Proto.Actor's warnings only: below that level it logs
// whole messages and panic values.
func protoLogger(log *zap.Logger) func(*actor.ActorSystem) *slog.Logger {
	core := log.Core()
	if warnings, err := zapcore.NewIncreaseLevelCore(core, zap.WarnLevel); err == nil {
		core = warnings
	}
	return func(*actor.ActorSystem) *slog.Logger { return slog.New(zapslog.NewHandler(core)) }
}
