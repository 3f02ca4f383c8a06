//go:build linux && amd64 && !keyactor_portable

package engine

import (
	"os"
	"sync"
)

// cycles reads the processor's time stamp counter.
func cycles() uint64

// cyclesKeepTime reports whether the kernel takes its own time from the counter. It
// does so only if that runs at one rate, in step on all processors, also while they sleep.
var cyclesKeepTime = sync.OnceValue(func() bool {
	source, err := os.ReadFile("/sys/devices/system/clocksource/clocksource0/current_clocksource")
	return err == nil && string(source) == "tsc\n"
})
