package request

import (
	"fmt"
	"time"
)

// Resumer names the services that can resume a request with steps. Whoever rules on
// it cannot tell whether one of those is running.
func (h *History) Resumer() string {
	switch p := h.Progress; {
	case p == nil || p.AnyVersion:
		return "a Resumable service"
	case p.StepVersion == "":
		return "a Resumable service with no StepVersion"
	default:
		return fmt.Sprintf("a Resumable service with StepVersion %.100q", p.StepVersion)
	}
}

// InFlight says why a halted request's work may yet take effect, if its record shows
// that. The time is by the store's clock.
func (c *Case) InFlight(now time.Time) string {
	// Steps that cannot be read cannot be released either.
	j, _ := c.Journal()
	var name string
	var longest time.Duration
	for i := range j.Steps {
		s := &j.Steps[i]
		if left := moment(s.BeganAt).Add(s.CheckAfter).Sub(now); s.InDoubt() && s.CheckAfter > 0 && left > longest {
			name, longest = s.Name, left
		}
	}
	switch {
	case longest > 0:
		return fmt.Sprintf("the call of step %q may be in flight for another %v", name, (longest + time.Second - 1).Truncate(time.Second))
	case HaltedByOperator(c.Reason):
		return fmt.Sprintf("it was halted while it ran, and its work may still be running on node %q", c.Node)
	}
	return ""
}
