//go:build unix

package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyactor/keyactor/internal/pgtest"
)

// beShop makes the test binary run as the shop.
const beShop = "SHOP_TEST_PROCESS"

func TestMain(m *testing.M) {
	if os.Getenv(beShop) != "" {
		main()
		return
	}
	var err error
	if programs, err = os.MkdirTemp("", "shop"); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(programs)
	pgtest.Run(m)
}

// programs is the folder in which build puts the provider and the operator's command.
var programs string

var build = sync.OnceValue(func() error {
	if output, err := exec.Command("go", "build", "-o", programs, "./provider", "../../cmd/keyactor").CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}
	return nil
})

func onEachDatabase(t *testing.T, test func(t *testing.T, location string)) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) {
		t.Parallel()
		test(t, filepath.Join(t.TempDir(), "my shop?.db"))
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		t.Parallel()
		test(t, pgtest.URL(t))
	})
}

// process is a running shop or provider.
type process struct {
	*exec.Cmd
	t       *testing.T
	address string
	output  *bufio.Reader
}

func startShop(t *testing.T, location string, flags ...string) *process {
	t.Helper()
	return start(t, t.Output(), os.Args[0], append([]string{"-db", location}, flags...)...)
}

func startProvider(t *testing.T) *process {
	t.Helper()
	if err := build(); err != nil {
		t.Fatal(err)
	}
	return start(t, t.Output(), filepath.Join(programs, "provider"))
}

func start(t *testing.T, logs io.Writer, program string, flags ...string) *process {
	t.Helper()
	p := &process{t: t, Cmd: exec.CommandContext(t.Context(), program, append(flags, "-port", "0")...)}
	p.Env, p.Stderr = append(os.Environ(), beShop+"=1"), logs
	stdout, err := p.StdoutPipe()
	if err == nil {
		err = p.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = p.Wait() })
	p.output = bufio.NewReader(stdout)
	p.address = p.await("listening on http://")
	return p
}

func (p *process) url() string { return "http://" + p.address }

func (p *process) kill() {
	_ = p.Process.Kill()
	_ = p.Wait()
}

// await reads the next line of output, and returns what follows the prefix.
func (p *process) await(prefix string) string {
	p.t.Helper()
	line, err := p.output.ReadString('\n')
	rest, found := strings.CutPrefix(strings.TrimSpace(line), prefix)
	if !found {
		p.t.Fatalf("the process printed %q, %v; want %q", line, err, prefix)
	}
	return rest
}

type answer struct {
	status   int
	body     string
	replayed bool
}

// call sends a GET, or a POST if there is a body. A failure has status 0.
func (p *process) call(path, body string, headers ...string) answer {
	request, _ := http.NewRequest(http.MethodGet, p.url()+path, strings.NewReader(body))
	if body != "" {
		request.Method = http.MethodPost
	}
	request.Close = true
	request.Header.Set(customerHeader, "demo")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return answer{body: err.Error()}
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return answer{response.StatusCode, strings.TrimSpace(string(text)), response.Header.Get("Idempotent-Replayed") == "true"}
}

func (p *process) checkout(key string, headers ...string) answer {
	return p.call("/checkout", `{"sku":"assam","count":2,"country":"FR"}`, append(headers, "Idempotency-Key", key)...)
}

// pay is checkout with a card.
func (p *process) pay(key, card string, headers ...string) answer {
	return p.call("/checkout", `{"sku":"assam","count":2,"country":"FR","card":"`+card+`"}`, append(headers, "Idempotency-Key", key)...)
}

// finally repeats a checkout for as long as its client is told to try again.
func finally(checkout func() answer) (got answer) {
	eventually(func() bool { got = checkout(); return got.final() })
	return got
}

func (a answer) final() bool {
	return a.status != 0 && a.status != http.StatusConflict && a.status != http.StatusServiceUnavailable
}

func fetch[T any](p *process, path string) (value T) {
	p.t.Helper()
	if got := p.call(path, ""); json.Unmarshal([]byte(got.body), &value) != nil {
		p.t.Fatalf("%s: %v", path, got)
	}
	return value
}

// awaitText asks for a path until its answer has the text.
func (p *process) awaitText(path, text string) {
	p.t.Helper()
	var got answer
	if !eventually(func() bool { got = p.call(path, ""); return strings.Contains(got.body, text) }) {
		p.t.Fatalf("%s lacks %s: %v", path, text, got)
	}
}

func eventually(holds func() bool) bool {
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}
