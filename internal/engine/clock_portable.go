//go:build !linux || !amd64 || keyactor_portable

package engine

// Without a counter that keeps time, a QuickClock never asks for cycles.

func cycles() uint64 { return 0 }

func cyclesKeepTime() bool { return false }
