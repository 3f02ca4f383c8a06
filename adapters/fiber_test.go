package adapters_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"mime/multipart"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/compress"
	fiberrecover "github.com/gofiber/fiber/v2/middleware/recover"
	"github.com/gofiber/fiber/v2/middleware/timeout"

	"github.com/keyactor/keyactor/adapters/idemfiber"
	"github.com/keyactor/keyactor/api/idempotency"
)

func fiberOnce() fiber.Handler { return idemfiber.Middleware(newOnce(idempotency.Options{})) }

func routeFiber(t *testing.T, config fiber.Config, handlers ...fiber.Handler) site {
	app := newFiber(config)
	app.Post("/:name", handlers...)
	return serveFiber(t, app)
}

func plainFiber(t *testing.T, handlers ...fiber.Handler) site {
	return routeFiber(t, fiber.Config{}, handlers...)
}

func fiberFails(err error) fiber.Handler { return func(*fiber.Ctx) error { return err } }

func TestFiberReplaysWhatItsErrorHandlerAnswers(t *testing.T) {
	custom := fiber.Config{ErrorHandler: func(c *fiber.Ctx, err error) error { return c.Status(402).JSON(fiber.Map{"error": err.Error()}) }}
	routeFiber(t, custom, fiberOnce(), fiberFails(errDeclined)).twice("/custom", `402 {"error":"declined"}`)
	plainFiber(t, fiberOnce(), func(c *fiber.Ctx) error { return c.SendStatus(204) }).twice("/empty", "204")
	plainFiber(t, fiberOnce(), fiberFails(nil)).twice("/silent", "200")
	once := fiberOnce()
	plainFiber(t, once, once, fiberFails(fiber.ErrPaymentRequired)).twice("/wrapped-twice", "402 Payment Required")

	app := newFiber(fiber.Config{})
	app.Use(fiberOnce())
	app.Get("/read", fiberFails(nil))
	s := serveFiber(t, app)
	s.twice("/nowhere", "404 Cannot POST /nowhere")
	s.twice("/read", "405 Method Not Allowed")
}

func TestFiberHaltsAnErrorWithoutAKnownOutcome(t *testing.T) {
	plainFiber(t, fiberOnce(), fiberrecover.New(), func(*fiber.Ctx) error { panic("bug") }).twice("/inner-recovery", unknown)
	plainFiber(t, fiberOnce(), func(c *fiber.Ctx) error { return c.SendStream(brokenReader(), 100) }).twice("/cut-short", unknown)
	plainFiber(t, fiberOnce(), timeout.NewWithContext(func(c *fiber.Ctx) error {
		<-c.UserContext().Done()
		return c.UserContext().Err()
	}, time.Millisecond)).twice("/timeout", unknown)
	silent := fiber.Config{ErrorHandler: func(*fiber.Ctx, error) error { return nil }}
	routeFiber(t, silent, fiberOnce(), fiberFails(errDeclined)).twice("/unanswered", unknown)
	routeFiber(t, silent, fiberOnce(), func(c *fiber.Ctx) error {
		_, err := io.Copy(c, brokenReader())
		return err
	}).twice("/half-written", unknown)
	failing := fiber.Config{ErrorHandler: func(_ *fiber.Ctx, err error) error { return err }}
	routeFiber(t, failing, fiberOnce(), fiberFails(errDeclined)).twice("/failing", unknown)
}

func TestFiberHaltsAStreamThatBreaksOff(t *testing.T) {
	s := plainFiber(t, fiberOnce(), func(c *fiber.Ctx) error { return c.SendStream(brokenReader()) })
	equal(t, "the first answer is cut short", s.post("/stream", "k").err != nil, true)
	equal(t, "the retry", s.post("/stream", "k").String(), unknown)
}

func fiberEvents(next chan struct{}) fiber.Handler {
	return func(c *fiber.Ctx) error {
		c.Set("Content-Type", "text/event-stream")
		c.Context().SetBodyStreamWriter(func(w *bufio.Writer) {
			fmt.Fprint(w, "data:one\n\n")
			w.Flush()
			<-next
			fmt.Fprint(w, "data:two\n\n")
		})
		return nil
	}
}

func TestFiberFinishesAStreamWhoseClientHasLeft(t *testing.T) {
	next := make(chan struct{})
	s := plainFiber(t, idemfiber.Middleware(newOnce(idempotency.Options{Wait: time.Minute})), fiberEvents(next))
	must(s.client.Do(s.request("/events", "k", "tea"))).Body.Close() //nolint:bodyclose // it is closed, through must
	close(next)
	equal(t, "the retry", s.post("/events", "k").body, "data:one\n\ndata:two\n\n")
}

func TestFiberWorksWithCompressionOnEitherSide(t *testing.T) {
	for name, order := range map[string]func(fiber.Handler) []fiber.Handler{
		"inside":  func(h fiber.Handler) []fiber.Handler { return []fiber.Handler{fiberOnce(), compress.New(), h} },
		"outside": func(h fiber.Handler) []fiber.Handler { return []fiber.Handler{compress.New(), fiberOnce(), h} },
	} {
		t.Run(name, func(t *testing.T) {
			checkCompression(plainFiber(t, order(func(c *fiber.Ctx) error { return c.Status(201).SendString(longText) })...))
			checkCompression(plainFiber(t, order(func(c *fiber.Ctx) error {
				return c.Status(201).SendStream(strings.NewReader(longText), len(longText))
			})...))
			plainFiber(t, order(fiberFails(fiber.ErrPaymentRequired))...).twice("/declined", "402 Payment Required")
			next := make(chan struct{})
			checkStream(plainFiber(t, order(fiberEvents(next))...), next)
		})
	}
}

func TestFiberKeepsParametersValuesAndHeaders(t *testing.T) {
	seen := make(chan string, 1)
	checkSurroundings(plainFiber(t, func(c *fiber.Ctx) error {
		c.Locals("account", c.Get("Account"))
		c.Set("Request-Id", c.Get("Request-Id"))
		c.SetUserContext(context.WithValue(c.UserContext(), outerKey{}, "outer"))
		err := c.Next()
		seen <- seenOutside(c.UserContext(), c.Response().StatusCode())
		return err
	}, idemfiber.Middleware(newScopedOnce(accountOf, idempotency.Options{})), func(c *fiber.Ctx) error {
		c.SetUserContext(context.WithValue(c.UserContext(), innerKey{}, "inner"))
		c.Response().Header.Add("Link", "<a>")
		c.Response().Header.Add("Link", "<b>")
		c.Cookie(&fiber.Cookie{Name: "session", Value: "1"})
		return c.Status(201).SendString(fmt.Sprintln(c.Params("name"), c.Locals("account"), c.UserContext().Value(outerKey{})))
	}), seen)
}

func TestFiberKeepsNothingThatTheNextRequestOverwrites(t *testing.T) {
	s := plainFiber(t, fiberOnce(), func(c *fiber.Ctx) error {
		c.Set("Order", c.Params("name"))
		return c.Send(c.Body())
	})
	for _, replayed := range []bool{false, true} {
		for i := range 20 {
			name := fmt.Sprintf("%02d", i)
			got := s.do(s.request("/"+name, name, "order "+name))
			equal(t, "the answer", fmt.Sprint(got, " ", got.header["Order"], got.replayed()), fmt.Sprint("200 order ", name, " [", name, "] ", replayed))
		}
	}
}

func TestFiberComparesBodiesHoweverItReadsThem(t *testing.T) {
	for _, streamed := range []bool{false, true} {
		once := idemfiber.Middleware(newOnce(idempotency.Options{MaxRequestBytes: 100_000}))
		s := routeFiber(t, fiber.Config{StreamRequestBody: streamed}, once, func(c *fiber.Ctx) error {
			if c.Params("name") == "form" {
				return c.SendString(c.FormValue("a") + c.FormValue("b"))
			}
			return c.SendString(fmt.Sprint(len(c.Body())))
		})
		long := strings.Repeat("x", 50_000)
		for _, c := range [][2]string{{long + "a", "200 50001"}, {long + "a", "200 50001"}, {long + "b", "422 key-reused"}} {
			equal(t, "a long body", s.do(s.request("/long", "long", c[0])).String(), c[1])
		}
		for _, c := range [][2]string{{"2", "200 12"}, {"2", "200 12"}, {"2", "200 12"}, {"3", "422 key-reused"}} {
			var body bytes.Buffer
			form := multipart.NewWriter(&body)
			must(0, form.WriteField("a", "1"))
			must(0, form.WriteField("b", c[0]))
			form.Close()
			equal(t, "a form", s.do(s.request("/form", "form", body.String(), "Content-Type", form.FormDataContentType())).String(), c[1])
		}
	}
}

func TestFiberDropsTheAnswerOfAHandlerThatPanics(t *testing.T) {
	got := plainFiber(t, fiberrecover.New(), fiberOnce(), func(c *fiber.Ctx) error {
		c.Location("/orders/7")
		panic("bug")
	}).post("/pay", "k")
	equal(t, "the answer", fmt.Sprint(got, got.header["Location"]), "500 bug []")
}

func TestFiberDoesNotReplayAHijackedConnection(t *testing.T) {
	checkHijack(plainFiber(t, fiberOnce(), func(c *fiber.Ctx) error {
		c.Context().HijackSetNoResponse(true)
		c.Context().Hijack(answerRaw)
		return nil
	}))
}
