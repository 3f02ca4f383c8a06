package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/sqlite"
)

// inspectable returns a file with the halted request "order-1" and one cached entry.
func inspectable(t *testing.T) string {
	ctx, path := t.Context(), filepath.Join(t.TempDir(), "app.db")
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	db, err := sqlite.Open(ctx, path, sqlite.Options{})
	check(err)
	defer db.Close()
	rt, err := api.Start(api.Config{})
	check(err)
	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[int]{Store: db})
	check(err)
	_, _ = payments.Do(ctx, "order-1", "", func(context.Context) (int, error) { panic("boom") })
	notes, err := api.NewCache(rt, "notes", nil, api.CacheOptions[string, string]{Store: db})
	check(err)
	check(notes.Set(ctx, "the-key", "the-value"))
	check(rt.Close(ctx))
	return path
}

// servedPage is a running keyactor inspect.
type servedPage struct {
	t   *testing.T
	URL string
}

// servePage runs the command until the test ends, and expects it to stop cleanly.
func servePage(t *testing.T, args ...string) servedPage {
	output, stdout := io.Pipe()
	var stderr bytes.Buffer
	exited := make(chan int)
	go func() {
		code := run(t.Context(), append([]string{"inspect", "--json"}, args...), strings.NewReader(""), stdout, &stderr)
		_ = stdout.Close()
		exited <- code
	}()
	t.Cleanup(func() {
		if code := <-exited; code != exitOK {
			t.Errorf("exit code %d: %s", code, &stderr)
		}
	})
	page := servedPage{t: t}
	if err := json.NewDecoder(output).Decode(&page); err != nil {
		t.Fatal(err)
	}
	go func() { _, _ = io.Copy(io.Discard, output) }()
	return page
}

// ask posts the body unless that is empty. The host only replaces the header.
func (p servedPage) ask(query, host, body string) (status int, text string) {
	p.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequest(method, p.URL+query, strings.NewReader(body))
	if err != nil {
		p.t.Fatal(err)
	}
	request.Host, request.Close = host, true
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		p.t.Fatal(err)
	}
	defer response.Body.Close()
	data, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(data)
}

func TestInspectServesOnLoopbackToLocalNamesOnly(t *testing.T) {
	page := servePage(t, inspectable(t))
	if !strings.HasPrefix(page.URL, "http://127.0.0.1:") {
		t.Errorf("it serves %s", page.URL)
	}
	for host, allowed := range map[string]bool{
		"": true, "LocalHost:9000": true, "localhost": true, "[::1]:9000": true,
		"other.test": false, "localhost.other.test": false, "127.0.0.1.other.test:80": false, "192.0.2.1": false,
	} {
		status, text := page.ask("?view=live", host, "")
		if (status == http.StatusOK) != allowed || strings.Contains(text, "order-1") != allowed {
			t.Errorf("Host %q: got %d, %s", host, status, text)
		}
	}
}

func TestInspectShowsAndChangesOnlyWhatItsFlagsAllow(t *testing.T) {
	path := inspectable(t)
	for _, flag := range []string{"--port=0", "--show-keys", "--show-values", "--allow-changes"} {
		page := servePage(t, path, flag)
		_, contents := page.ask("?view=contents", "", "")
		status, _ := page.ask("?action=release", "", `{"Tracker": "payments", "Ref": "b3JkZXItMQ=="}`)
		got := [3]bool{strings.Contains(contents, "the-key"), strings.Contains(contents, "the-value"), status == http.StatusNoContent}
		if want := [3]bool{flag == "--show-keys", flag == "--show-values", flag == "--allow-changes"}; got != want {
			t.Errorf("%s: key, value and release are %v, want %v", flag, got, want)
		}
	}
}

func TestInspectSaysWhyItCannotStart(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	_, port, _ := net.SplitHostPort(taken.Addr().String())
	missing := filepath.Join(t.TempDir(), "missing.db")
	for _, c := range []struct {
		args  []string
		code  int
		names string
	}{
		{[]string{"inspect", missing}, exitNotFound, "missing.db"},
		{[]string{"inspect", missing, "--port", "70000"}, exitUsage, "--port"},
		{[]string{"inspect", inspectable(t), "--port", port}, exitFailed, port},
	} {
		var stderr bytes.Buffer
		if code := run(t.Context(), c.args, strings.NewReader(""), io.Discard, &stderr); code != c.code || !strings.Contains(stderr.String(), c.names) {
			t.Errorf("%q: got %d, %s", c.args, code, &stderr)
		}
	}
	if _, err := os.Stat(missing); err == nil {
		t.Error("the missing file was created")
	}
}
