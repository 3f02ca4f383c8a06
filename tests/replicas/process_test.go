//go:build unix

package replicas

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/storeopen"
)

func init() { child = func(url string) { log.Fatal(serve(url)) } }

const processLease = time.Second

// serve is a replica's process. It gets its socket and the log of side effects
// from its parent, and ends when the parent does.
func serve(url string) error {
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	}()
	listener, err := net.FileListener(os.NewFile(3, "socket"))
	if err != nil {
		return err
	}
	effects := os.NewFile(4, "effects")
	s, err := storeopen.Open(context.Background(), url, storeopen.Options{})
	for ; err != nil; s, err = storeopen.Open(context.Background(), url, storeopen.Options{}) {
		time.Sleep(50 * time.Millisecond)
	}
	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[string]{Store: s, Lease: processLease})
	if err != nil {
		return err
	}
	return http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id := r.FormValue("id")
		length, _ := time.ParseDuration(r.FormValue("length"))
		outcome, err := payments.Do(r.Context(), id, "", func(context.Context) (string, error) {
			receipt := rand.Text()
			_, err := fmt.Fprintln(effects, id, receipt)
			time.Sleep(length)
			return receipt, err
		})
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_ = json.NewEncoder(w).Encode(outcome)
	}))
}

// A process is a replica that keeps its address when it is started again.
type process struct {
	t               *testing.T
	address         string
	socket, effects *os.File
	network         network
	cmd             *exec.Cmd
}

func newProcess(t *testing.T, db database, url string, effects *os.File) *process {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	defer listener.Close()
	p := &process{t: t, address: listener.Addr().String(), effects: effects, network: db.proxy(t, url)}
	p.socket, err = listener.File()
	must(t, err)
	p.start()
	t.Cleanup(func() {
		p.kill()
		must(t, p.socket.Close())
	})
	return p
}

func (p *process) start() {
	p.cmd = exec.Command(os.Args[0])
	p.cmd.Env = append(os.Environ(), childVariable+"="+p.network.URL(), "GORACE=halt_on_error=1")
	p.cmd.ExtraFiles, p.cmd.Stderr = []*os.File{p.socket, p.effects}, os.Stderr
	_, err := p.cmd.StdinPipe()
	must(p.t, err)
	must(p.t, p.cmd.Start())
}

func (p *process) signal(s syscall.Signal) { must(p.t, p.cmd.Process.Signal(s)) }

func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	if err := p.cmd.Wait(); p.cmd.ProcessState.Exited() {
		p.t.Errorf("a replica had ended by itself: %v", err)
	}
}

// request reports whether the replica answered with an outcome.
func (p *process) request(ctx context.Context, id string, length time.Duration) (outcome api.Outcome[string], ok bool) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, fmt.Sprintf("http://%s/?id=%s&length=%v", p.address, id, length), nil)
	if err != nil {
		return outcome, false
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return outcome, false
	}
	defer response.Body.Close()
	ok = response.StatusCode == http.StatusOK && json.NewDecoder(response.Body).Decode(&outcome) == nil
	return outcome, ok
}

// receipts returns the side effects so far, by ID.
func receipts(t *testing.T, effects *os.File) map[string][]string {
	text, err := os.ReadFile(effects.Name())
	must(t, err)
	byID := map[string][]string{}
	for line := range strings.Lines(string(text)) {
		id, receipt, _ := strings.Cut(strings.TrimSpace(line), " ")
		byID[id] = append(byID[id], receipt)
	}
	return byID
}
