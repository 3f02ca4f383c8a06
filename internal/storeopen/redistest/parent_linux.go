package redistest

import "syscall"

// endsWithParent leaves no server behind, even if the test is killed.
func endsWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
