package tracker

import (
	"reflect"

	"github.com/asynkron/protoactor-go/actor"
)

// Proto.Actor has no hook for an actor's stash, nor for a panic in a callback of ReenterAfter.
// This file reaches both through private fields, and nothing else does. Where it finds another
// layout, as with a custom mailbox, it does nothing. Then a stashed grant is replayed before its
// request halts, and such a panic is seen only if a supervisor publishes it or restarts the actor.

// stash is the list of the messages that a restart replays.
type stash interface {
	Values() []any
	Set(index int, value any)
}

// stashOf returns nil if there is no stash, or it cannot be reached. The actor must be suspended.
func stashOf(process *actor.ActorProcess) stash {
	invoker := invokerOf(process)
	if invoker == nil {
		return nil
	}
	context := *invoker
	for wrapper, ok := context.(*panicReporter); ok; wrapper, ok = context.(*panicReporter) {
		context = wrapper.MessageInvoker
	}
	list := privateField(reflect.ValueOf(context), "extras", "stash", "list")
	if !list.IsValid() || list.IsZero() {
		return nil
	}
	found, _ := list.Interface().(stash)
	return found
}

// panicReporter stands between a mailbox and its actor, and so hears of every panic.
type panicReporter struct {
	actor.MessageInvoker
	report func(reason any)
}

func (r *panicReporter) EscalateFailure(reason, message any) {
	r.report(reason)
	r.MessageInvoker.EscalateFailure(reason, message)
}

// onEachPanic must be called by the actor itself, whose mailbox reads the field without a lock.
func onEachPanic(process *actor.ActorProcess, report func(reason any)) {
	if invoker := invokerOf(process); invoker != nil {
		*invoker = &panicReporter{*invoker, report}
	}
}

// invokerOf returns nil unless the process has one of Proto.Actor's own mailboxes.
func invokerOf(process *actor.ActorProcess) *actor.MessageInvoker {
	mailbox := privateField(reflect.ValueOf(process), "mailbox")
	if mailbox.Kind() != reflect.Interface || reflect.TypeOf(mailbox.Interface()) != stockMailbox {
		return nil
	}
	field := privateField(mailbox.Elem(), "invoker")
	if !field.IsValid() {
		return nil
	}
	invoker, _ := field.Addr().Interface().(*actor.MessageInvoker)
	return invoker
}

var stockMailbox = reflect.TypeOf(actor.Unbounded()())

// privateField follows a path of fields through pointers to structs. It returns the zero Value where that fails.
func privateField(value reflect.Value, path ...string) reflect.Value {
	for _, name := range path {
		if value.Kind() != reflect.Pointer || value.Elem().Kind() != reflect.Struct {
			return reflect.Value{}
		}
		if value = value.Elem().FieldByName(name); value.IsValid() {
			value = reflect.NewAt(value.Type(), value.Addr().UnsafePointer()).Elem()
		}
	}
	return value
}
