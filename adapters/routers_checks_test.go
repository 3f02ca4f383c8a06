package adapters_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing/iotest"

	"github.com/keyactor/keyactor/api/idempotency"
)

// These are the checks that gin, echo and fiber share. Each says what its handler must do.

var longText = strings.Repeat("tea", 200)

func brokenReader() io.Reader {
	return io.MultiReader(strings.NewReader("the first half"), iotest.ErrReader(io.ErrUnexpectedEOF))
}

// checkCompression needs a 201 with longText.
func checkCompression(s site) {
	s.Helper()
	first, retry := s.twice("/zipped", "201 "+longText)
	equal(s.T, "both are compressed", first.zipped && retry.zipped, true)
	equal(s.T, "a retry that takes no gzip", s.post("/zipped", "/zipped", "Accept-Encoding", "identity").String(), "201 "+longText)
	s.post("/brotli", "b", "Accept-Encoding", "br, gzip")
	equal(s.T, "a retry that takes no brotli", s.post("/brotli", "b").String(), "201 "+longText)
}

// checkStream needs an event, and a second one once next is closed.
func checkStream(s site, next chan struct{}) {
	s.Helper()
	first := must(s.client.Do(s.request("/events", "e", "tea"))) //nolint:bodyclose // it is closed below
	defer first.Body.Close()
	events := bufio.NewReader(first.Body)
	equal(s.T, "the event that comes while the handler runs", must(events.ReadString('\n')), "data:one\n")
	equal(s.T, "a retry in mid-stream", s.post("/events", "e").String(), "409 in-progress")
	close(next)
	equal(s.T, "the rest", string(must(io.ReadAll(events))), "\ndata:two\n\n")
	retry := s.post("/events", "e")
	equal(s.T, "the replay", retry.body, "data:one\n\ndata:two\n\n")
	equal(s.T, "its type", strings.HasPrefix(retry.header.Get("Content-Type"), "text/event-stream"), true)
}

type (
	outerKey struct{}
	innerKey struct{}
)

func accountOf(r *http.Request) string {
	account, _ := r.Context().Value("account").(string)
	return account
}

func seenOutside(ctx context.Context, status int) string {
	return fmt.Sprintf("%d %v %v %v %q", status, ctx.Value(outerKey{}), ctx.Value(innerKey{}), ctx.Err(), idempotency.Key(ctx))
}

// checkSurroundings needs outer middleware that sets the account, the request's ID and outerKey, and
// ends with seenOutside. The handler sets innerKey, two links and a cookie, and says what it has seen.
func checkSurroundings(s site, seen chan string) {
	s.Helper()
	for _, c := range []struct{ account, id, want string }{
		{"ann", "1", `201 pay ann outer [1] [<a> <b>] 1 cookie; 201 outer inner <nil> ""`},
		{"ann", "2", `201 pay ann outer [2] [<a> <b>] 0 cookie; 201 outer <nil> <nil> ""`},
		{"bob", "3", `201 pay bob outer [3] [<a> <b>] 1 cookie; 201 outer inner <nil> ""`},
		{"", "4", `400 scope-missing [4] [] 0 cookie; 400 outer <nil> <nil> ""`},
	} {
		got := s.post("/pay", "k", "Account", c.account, "Request-Id", c.id)
		equal(s.T, "request "+c.id, fmt.Sprintf("%v %v %v %d cookie; %s", got, got.header["Request-Id"], got.header["Link"], len(got.header["Set-Cookie"]), <-seen), c.want)
	}
}

func answerRaw(conn net.Conn) {
	_, _ = io.WriteString(conn, "HTTP/1.1 201 Created\r\nConnection: close\r\nContent-Length: 3\r\n\r\nraw")
	conn.Close()
}

// checkHijack needs answerRaw, and retries that wait.
func checkHijack(s site) {
	s.Helper()
	equal(s.T, "the first answer", s.post("/raw", "k").String(), "201 raw")
	equal(s.T, "the retry", s.post("/raw", "k").String(), "410 response-not-kept")
}
