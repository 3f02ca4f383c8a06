//go:build unix

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const storeVariable = "KEYACTOR_BANK_STORE"

func TestMain(m *testing.M) {
	path := os.Getenv(storeVariable)
	if path == "" {
		os.Exit(m.Run())
	}
	go func() { // The bank ends with the test.
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
	log.Fatal(run(context.Background(), must(net.FileListener(os.NewFile(3, "listener"))), path, 300*time.Millisecond))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// branch is the bank as a process. The test owns its socket, so the address outlives each kill.
type branch struct {
	t         *testing.T
	path, url string
	socket    *os.File
	process   *exec.Cmd
	retries   atomic.Int64
}

func openBranch(t *testing.T) *branch {
	listener := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer listener.Close()
	b := &branch{t: t, path: filepath.Join(t.TempDir(), "bank.db"), url: "http://" + listener.Addr().String(), socket: must(listener.File())}
	t.Cleanup(func() { b.kill(); b.socket.Close() })
	b.start()
	return b
}

func (b *branch) start() {
	b.process = exec.Command(must(os.Executable()))
	b.process.Env, b.process.ExtraFiles, b.process.Stderr = append(os.Environ(), storeVariable+"="+b.path), []*os.File{b.socket}, b.t.Output()
	must(b.process.StdinPipe())
	must(0, b.process.Start())
}

func (b *branch) kill() {
	must(0, b.process.Process.Kill())
	_ = b.process.Wait() // It reports the signal.
}

// try sends a request once. The status is zero if there was no answer.
func (b *branch) try(method, path string, args ...any) (receipt Receipt, status int) {
	client := http.Client{Timeout: 30 * time.Second}
	response, err := client.Do(must(http.NewRequest(method, b.url+"/accounts/"+fmt.Sprintf(path, args...), nil)))
	if err != nil {
		return receipt, 0
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK && json.NewDecoder(response.Body).Decode(&receipt) != nil {
		return receipt, 0
	}
	return receipt, response.StatusCode
}

func (b *branch) retry(method, path string, args ...any) Receipt {
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		receipt, status := b.try(method, path, args...)
		if status == http.StatusOK {
			return receipt
		}
		if b.retries.Add(1); status != 0 && status != http.StatusServiceUnavailable || time.Now().After(deadline) {
			b.t.Errorf("%s %v gives %d", path, args, status)
			return receipt
		}
	}
}

// killDuring runs the callers in loops, and kills the bank each time that they have made some calls.
func (b *branch) killDuring(call func(n int)) {
	const callers, kills, callsPerLife = 8, 4, 30
	var begun, ended atomic.Int64
	var over atomic.Bool
	var all sync.WaitGroup
	for range callers {
		all.Go(func() {
			for !over.Load() {
				call(int(begun.Add(1)))
				ended.Add(1)
			}
		})
	}
	for life := range kills {
		for target := ended.Load() + callsPerLife; ended.Load() < target; {
			time.Sleep(time.Millisecond)
		}
		over.Store(life == kills-1)
		b.kill()
		b.start()
	}
	all.Wait()
}

const accounts = 4

func TestBalancesStayExactWhenTheBankIsKilledAndCallersRetry(t *testing.T) {
	t.Parallel()
	b := openBranch(t)
	var want [accounts]atomic.Int64
	b.killDuring(func(n int) {
		from, to, cents := rand.N(accounts), rand.N(accounts), 1+rand.Int64N(100)
		path := fmt.Sprintf("%d/deposits/%d?cents=%d", to, n, cents)
		if n%3 != 0 {
			path = fmt.Sprintf("%d/transfers/%d?cents=%d&to=%d", from, n, cents, to)
		}
		receipt := b.retry("PUT", "%s", path)
		if again := b.retry("PUT", "%s", path); again != receipt {
			t.Errorf("%s gave %+v, and then %+v", path, receipt, again)
		}
		if receipt.Refused {
			return
		}
		if want[to].Add(cents); n%3 != 0 {
			want[from].Add(-cents)
		}
	})
	for account := range accounts {
		if got := b.retry("GET", "%d", account).Balance; got != want[account].Load() || got < 0 {
			t.Errorf("account %d has %d cents, want %d", account, got, want[account].Load())
		}
	}
	if b.retries.Load() == 0 {
		t.Error("no kill interrupted a call")
	}
}

func TestNoMoneyIsLostWhenCallersNeverRetry(t *testing.T) {
	t.Parallel()
	b := openBranch(t)
	const total = 1_000_000
	b.retry("PUT", "from/deposits/first?cents=%d", total)
	b.killDuring(func(n int) { b.try("PUT", "from/transfers/%d?cents=1&to=to", n) })
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(50 * time.Millisecond) {
		// Money only moves one way, so in this order a sum is never too high.
		arrived := b.retry("GET", "to").Balance
		sum := arrived + b.retry("GET", "from").Balance
		if sum == total && arrived > 0 {
			return
		}
		if sum > total || time.Now().After(deadline) {
			t.Fatalf("the bank has %d cents, want %d", sum, total)
		}
	}
}

func TestBadRequestsChangeNothing(t *testing.T) {
	t.Parallel()
	b := openBranch(t)
	b.retry("PUT", "ann/deposits/d?cents=500")
	b.retry("PUT", "ann/transfers/t?cents=200&to=bob")
	for path, want := range map[string]int{
		"ann/deposits/x?cents=-5":           http.StatusBadRequest,
		"ann/transfers/x?cents=5":           http.StatusBadRequest,
		"Ann/deposits/x?cents=5":            http.StatusBadRequest,
		"ann/deposits/d?cents=501":          http.StatusUnprocessableEntity,
		"ann/transfers/t?cents=200&to=carl": http.StatusUnprocessableEntity,
	} {
		if _, status := b.try("PUT", "%s", path); status != want {
			t.Errorf("%s gives %d, want %d", path, status, want)
		}
	}
	if got := b.retry("PUT", "ann/transfers/big?cents=301&to=bob"); got != (Receipt{Balance: 300, Refused: true}) {
		t.Errorf("an overdraft gives %+v", got)
	}
}
