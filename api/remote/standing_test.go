//go:build unix

package remote

import (
	"fmt"
	"syscall"
	"testing"
	"time"
)

func TestAPauseLastsUntilSomethingListens(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	// A socket that is bound refuses connections until it listens, and keeps its port meanwhile.
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	check(err)
	defer syscall.Close(socket)
	check(syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := syscall.Getsockname(socket)
	check(err)
	address := fmt.Sprint("127.0.0.1:", bound.(*syscall.SockaddrInet4).Port)

	awaitListener(t.Context(), address, 0, func() bool { t.Error("the pause outlasted its limit"); return true })

	rounds := 0
	awaitListener(t.Context(), address, time.Hour, func() bool {
		if rounds++; rounds == 2 {
			check(syscall.Listen(socket, 8))
		}
		return rounds == 10
	})
	if rounds < 2 || rounds == 10 {
		t.Errorf("the pause had %d rounds, and the socket listened from the second", rounds)
	}
}
