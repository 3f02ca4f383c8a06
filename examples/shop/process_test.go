//go:build unix

package main

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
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
	os.Exit(pgtest.Run(m))
}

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

// process is a running shop.
type process struct {
	*exec.Cmd
	t       *testing.T
	address string
	output  *bufio.Reader
}

func startShop(t *testing.T, location string, flags ...string) *process {
	t.Helper()
	p := &process{t: t, Cmd: exec.CommandContext(t.Context(), os.Args[0], append([]string{"-db", location, "-port", "0"}, flags...)...)}
	p.Env, p.Stderr = append(os.Environ(), beShop+"=1"), t.Output()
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

// await reads the next line of output, and returns what follows the prefix.
func (p *process) await(prefix string) string {
	p.t.Helper()
	line, err := p.output.ReadString('\n')
	rest, found := strings.CutPrefix(strings.TrimSpace(line), prefix)
	if !found {
		p.t.Fatalf("the shop printed %q, %v; want %q", line, err, prefix)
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
	request, _ := http.NewRequest(http.MethodGet, "http://"+p.address+path, strings.NewReader(body))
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
