package tracker

import "context"

// leaveWithContext is for an admission that is answered by message, so that no goroutine
// of its caller's can take it out of the queue. A Track's context is its claim's instead.
func (t *Tracker[V]) leaveWithContext(a *admission[V]) {
	if a.work == nil || a.ctx.Done() == nil || a.Over.Load() {
		return
	}
	context.AfterFunc(a.ctx, func() {
		if a.GiveUp() {
			t.keys.Send(a.id, (*departure[V])(a))
		}
	})
}
