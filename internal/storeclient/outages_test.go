package storeclient

import (
	"testing"
	"time"
)

func TestAStallIsAnOutageButASlowStoreIsNot(t *testing.T) {
	var o outages
	now := int64(1)
	for i, read := range []struct {
		takes                 time.Duration
		failed, during, after bool
	}{
		{takes: stall / 2},
		{takes: 3 * stall, during: true, after: true},
		{takes: 3 * stall},
		{takes: stall / 2, failed: true, after: true},
		{takes: 3 * stall, during: true, after: true},
	} {
		began := now
		o.callBegan(began)
		now += int64(read.takes)
		during := o.recent(now)
		o.callEnded(began, now, read.failed)
		if after := o.recent(now); during != read.during || after != read.after {
			t.Errorf("read %d: an outage during it: %v, after it: %v; want %+v", i, during, after, read)
		}
	}
	if o.recent(now + int64(recoveryGrace)) {
		t.Error("the grace does not end")
	}
}
