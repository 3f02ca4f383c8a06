package inspector

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

// patience only bounds a failure.
const patience = time.Minute

// startBrowser returns the context of a headless Chromium's one tab.
func startBrowser(t *testing.T) context.Context {
	var path string
	for _, name := range []string{"chromium", "chromium-browser"} {
		if found, err := exec.LookPath(name); err == nil && path == "" {
			path = found
		}
	}
	if path == "" && os.Getenv("CI") != "" {
		t.Fatal("chromium is not on PATH, and CI must run this test")
	} else if path == "" {
		t.Skip("chromium is not on PATH")
	}
	// chromedp turns the sandbox off for root alone.
	allocator, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.WSURLReadTimeout(patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true))...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)
	if err := chromedp.Do(ctx); err != nil {
		t.Fatal(err)
	}
	return ctx
}

type tab struct {
	t   *testing.T
	ctx context.Context
}

// visit serves the handler and opens the path. The test fails if the page throws,
// breaks its policy, or misses a file.
func visit(browser context.Context, t *testing.T, handler http.Handler, path string) tab {
	server := httptest.NewServer(handler)
	ctx, cancel := context.WithTimeout(browser, 3*patience)
	console := chromedp.Console(ctx)
	var listening sync.WaitGroup
	listening.Go(func() {
		for message, err := range console {
			if err != nil {
				return
			}
			// The browser also logs the refusals that tests bring about.
			refusal := message.Source == "network" && !strings.Contains(message.URL, "?asset=")
			if !refusal && (message.IsException() || message.Type == chromedp.ConsoleError) {
				t.Errorf("console: %v at %s:%d", message, message.URL, message.Line+1)
			}
		}
	})
	t.Cleanup(func() {
		_ = chromedp.Do(ctx, chromedp.Navigate("about:blank"))
		cancel()
		listening.Wait()
		server.Close()
	})
	b := tab{t, ctx}
	b.do(chromedp.EmulateViewport(1280, 800), chromedp.Navigate(server.URL+path))
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b tab) eval(script string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")"))
	if err != nil {
		b.t.Fatalf("%s: %v", script, err)
	}
	return text
}

func (b tab) await(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); b.eval("Boolean("+condition+")") != "true"; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("never true: %s\nThe page says:\n%s", condition, b.eval("document.body.innerText"))
		}
	}
}

// awaitText waits until a person could read the text in the element.
func (b tab) awaitText(id, text string) {
	b.t.Helper()
	element := "document.getElementById('" + id + "')"
	b.await(element + "?.checkVisibility() && " + element + ".innerText.includes(" + string(must(json.Marshal(text))) + ")")
}

func (b tab) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(selector))
}
