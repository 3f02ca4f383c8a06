package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"sync/atomic"
	"time"
)

// patience only bounds a failure.
const patience = time.Minute

// idlePage waits to be told where to go.
const idlePage = `<script>fetch("/next").then((r) => r.text()).then((path) => location.replace(path))</script>`

// stopwatch follows the page's own script. It reports in the frame after the one that has everything.
const stopwatch = `
(function watch() {
  const whole = byId("halted").firstChild && document.querySelector("#charts > :not([hidden]) canvas");
  requestAnimationFrame(whole ? () => location.replace("/idle?took=" + Math.round(performance.now()) + "ms") : watch);
})();`

// browser is a headless Chromium, steered by the pages that it is served.
type browser struct {
	server  *httptest.Server
	process *exec.Cmd
	page    atomic.Pointer[http.Handler]
	loads   int
	next    chan string
	took    chan string
}

func startBrowser(profile string) (*browser, error) {
	b := &browser{next: make(chan string, 1), took: make(chan string, 1)}
	mux := http.NewServeMux()
	mux.HandleFunc("/idle", b.serveIdle)
	mux.HandleFunc("/next", b.serveNext)
	mux.HandleFunc("/page/", b.servePage)
	b.server = httptest.NewServer(mux)
	flags := []string{
		"--headless", "--disable-gpu", "--window-size=1280,900", "--user-data-dir=" + profile, "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
	}
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox") // Chromium does not start as root without it.
	}
	b.process = exec.Command("chromium", append(flags, b.server.URL+"/idle")...)
	// Its helpers hold this pipe, so Wait outlasts their last write to the profile.
	b.process.Stderr, b.process.WaitDelay = io.Discard, patience
	if err := b.process.Start(); err != nil {
		b.server.Close()
		return nil, err
	}
	return b, nil
}

func (b *browser) serveIdle(w http.ResponseWriter, r *http.Request) {
	if took := r.FormValue("took"); took != "" {
		b.took <- took
	}
	_, _ = io.WriteString(w, idlePage)
}

func (b *browser) serveNext(w http.ResponseWriter, r *http.Request) {
	select {
	case path := <-b.next:
		_, _ = io.WriteString(w, path)
	case <-r.Context().Done():
	}
}

func (b *browser) servePage(w http.ResponseWriter, r *http.Request) {
	page := *b.page.Load()
	if r.FormValue("asset") != "page.js" {
		page.ServeHTTP(w, r)
		return
	}
	script := httptest.NewRecorder()
	page.ServeHTTP(script, r)
	w.Header().Set("Content-Type", "text/javascript")
	_, _ = io.WriteString(w, script.Body.String()+stopwatch)
}

// load shows the page under a new path, of which the browser has cached nothing.
func (b *browser) load(page http.Handler) (time.Duration, error) {
	b.page.Store(&page)
	b.loads++
	b.next <- fmt.Sprint("/page/", b.loads)
	select {
	case took := <-b.took:
		return time.ParseDuration(took)
	case <-time.After(patience):
		return 0, errors.New("the page drew no chart")
	}
}

func (b *browser) close() {
	// When it is only asked to end, Chromium sometimes stays.
	_ = b.process.Process.Kill()
	_ = b.process.Wait() // It reports the signal.
	b.server.Close()
}
