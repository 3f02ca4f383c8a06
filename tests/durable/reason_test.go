package durable

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
)

func TestAReasonHasAtMost4096Bytes(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		tracker := start(t, path).tracker(api.TrackerOptions[string]{})
		for id, c := range map[string]struct{ text, want string }{
			"whole":     {strings.Repeat("x", 4096), strings.Repeat("x", 4096)},
			"cut":       {strings.Repeat("x", 4097), strings.Repeat("x", 4093) + "…"},
			"multibyte": {strings.Repeat("é", 4096), strings.Repeat("é", 2046) + "…"},
		} {
			_, _ = tracker.Do(t.Context(), id, "", func(context.Context) (string, error) { return "", errors.New(c.text) })
			equal(t, id, must(tracker.Lookup(t.Context(), id)).Reason, c.want)
		}
	})
}
