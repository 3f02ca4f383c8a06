package adapters_test

import (
	"context"
	"errors"
	"fmt"
	"html/template"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime/debug"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-contrib/gzip"
	"github.com/gin-gonic/gin"

	"github.com/keyactor/keyactor/adapters/idemgin"
	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

func ginOnce() gin.HandlerFunc { return idemgin.Middleware(newOnce(idempotency.Options{})) }

func serveGin(t *testing.T, handlers ...gin.HandlerFunc) site {
	engine := gin.New()
	engine.SetHTMLTemplate(template.Must(template.New("page").Parse(`<p>{{.}}</p>`)))
	engine.POST("/:name", handlers...)
	return serve(t, engine)
}

func ginDecline(c *gin.Context) { _ = c.Error(errDeclined) }

// afterwards is outer middleware that answers once the handlers have returned.
func afterwards(answer gin.HandlerFunc) gin.HandlerFunc {
	return func(c *gin.Context) {
		if c.Next(); len(c.Errors) > 0 || !c.Writer.Written() {
			answer(c)
		}
	}
}

func TestGinReplaysWhatOuterMiddlewareAnswers(t *testing.T) {
	for want, test := range map[string]struct{ handler, answer gin.HandlerFunc }{
		`402 {"error":"declined"}`: {ginDecline, func(c *gin.Context) { c.AbortWithStatusJSON(402, c.Errors.Last()) }},
		"402 <p>declined</p>":      {ginDecline, func(c *gin.Context) { c.HTML(402, "page", c.Errors.Last().Error()) }},
		"402":                      {ginDecline, func(c *gin.Context) { c.Status(402) }},
		"403":                      {ginDecline, func(c *gin.Context) { c.AbortWithStatus(403) }},
		`200 {"code":402}`:         {ginDecline, func(c *gin.Context) { c.JSON(200, gin.H{"code": 402}) }},
		"402 one two": {ginDecline, func(c *gin.Context) {
			c.String(402, "one")
			c.Writer.Flush()
			c.String(402, " two")
		}},
		`409 {"error":"declined"}`: {
			func(c *gin.Context) { _ = c.AbortWithError(409, errDeclined) }, func(c *gin.Context) { c.JSON(-1, c.Errors) },
		},
		"201 receipt": {func(c *gin.Context) { c.Set("reply", "receipt") }, func(c *gin.Context) { c.String(201, c.GetString("reply")) }},
		"200":         {func(*gin.Context) {}, func(*gin.Context) {}},
	} {
		serveGin(t, afterwards(test.answer), ginOnce(), test.handler).twice("/outside", want)
		serveGin(t, ginOnce(), afterwards(test.answer), test.handler).twice("/inside", want)
	}
}

func TestGinHaltsAnErrorWithoutAKnownOutcome(t *testing.T) {
	serveGin(t, ginOnce(), ginDecline).twice("/unanswered", unknown)
	// Here gzip sends an empty 200 before the error can be answered.
	serveGin(t, ginErrors, gzip.Gzip(gzip.BestSpeed), ginOnce(), ginDecline).twice("/answered-too-late", unknown)
	serveGin(t, ginOnce(), func(c *gin.Context) { c.Status(201) }, ginDecline).twice("/after-status", unknown)
	serveGin(t, ginOnce(), func(c *gin.Context) { c.JSON(201, func() {}) }).twice("/unencodable", unknown)
	serveGin(t, ginOnce(), func(c *gin.Context) { _ = c.AbortWithError(500, io.EOF) }).twice("/aborted", unknown)
	serveGin(t, ginRecovery(), afterwards(func(*gin.Context) { panic("bug") }), ginOnce(), ginDecline).twice("/outer-panic", unknown)
	serveGin(t, ginOnce(), ginRecovery(), func(*gin.Context) { panic("bug") }).twice("/inner-recovery", unknown)
	serveGin(t, ginOnce(), func(c *gin.Context) {
		c.DataFromReader(200, -1, "text/plain", brokenReader(), nil)
	}).twice("/cut-short", unknown)
	serveGin(t, func(c *gin.Context) {
		ctx, cancel := context.WithTimeout(c.Request.Context(), time.Hour)
		defer cancel()
		c.Request = c.Request.WithContext(ctx)
		if c.Next(); !c.Writer.Written() {
			c.AbortWithStatus(http.StatusGatewayTimeout)
		}
	}, ginOnce(), func(*gin.Context) {}).twice("/outer-timeout", unknown)
}

func TestGinStoresAHandlersOwnAnswer(t *testing.T) {
	serveGin(t, ginOnce(), func(c *gin.Context) { c.Status(204) }).twice("/status", "204")
	serveGin(t, ginOnce(), func(c *gin.Context) { c.String(500, "failed for sure") }).twice("/failure", "500 failed for sure")
	serveGin(t, ginOnce(), func(c *gin.Context) { c.AbortWithStatus(403) }, ginDecline).twice("/abort", "403")
	serveGin(t, ginErrors, ginOnce(), func(c *gin.Context) {
		_ = c.Error(context.DeadlineExceeded)
		c.String(201, "the cache was slow")
	}).twice("/logged", "201 the cache was slow")
	serveGin(t, ginOnce(), ginDecline, func(c *gin.Context) { c.Status(204) }).twice("/logged-empty", "204")
	once := ginOnce()
	serveGin(t, ginErrors, once, once, ginDecline).twice("/wrapped-twice", "402 declined")
}

func TestGinNeverStoresAnAnswerThatWentPastIt(t *testing.T) {
	restore := func(c *gin.Context) {
		own := c.Writer
		c.Next()
		c.Writer = own
	}
	keep := func(c *gin.Context) { c.Set("writer", c.Writer) }
	for _, s := range []site{
		serveGin(t, ginErrors, restore, ginOnce(), ginDecline),
		serveGin(t, keep, ginOnce(), func(c *gin.Context) {
			http.Error(c.MustGet("writer").(http.ResponseWriter), "declined", http.StatusPaymentRequired)
		}),
	} {
		equal(t, "the first answer", s.post("/pay", "k").String(), "402 declined")
		equal(t, "the retry", s.post("/pay", "k").String(), unknown)
	}
}

func recordGin(engine *gin.Engine) response {
	w, r := httptest.NewRecorder(), httptest.NewRequest("POST", "/pay", nil)
	r.Header.Set("Idempotency-Key", "k")
	engine.ServeHTTP(w, r)
	return response{status: w.Code, header: w.Header(), body: w.Body.String()}
}

func TestGinHaltsWhenOuterMiddlewareTakesTooLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt := must(api.Start(api.Config{}))
		defer rt.Close(t.Context())
		engine := gin.New()
		engine.POST("/pay", ginErrors, afterwards(func(c *gin.Context) {
			if len(c.Errors) > 0 {
				time.Sleep(time.Minute)
			}
		}), idemgin.Middleware(must(idempotency.New(rt, "pay", idempotency.Global, idempotency.Options{}))), ginDecline)
		equal(t, "the first answer", recordGin(engine).String(), "402 declined")
		equal(t, "the retry", recordGin(engine).String(), unknown)
	})
}

func TestGinKeepsTheBodyThatIsAddedToAnAbortBesideGzip(t *testing.T) {
	abort := func(c *gin.Context) { _ = c.AbortWithError(402, errDeclined) }
	answer, zip := afterwards(func(c *gin.Context) { c.JSON(402, c.Errors) }), gzip.Gzip(gzip.BestSpeed)
	const want = `402 {"error":"declined"}`
	serveGin(t, ginOnce(), answer, zip, abort).twice("/both-inside", want)
	serveGin(t, answer, ginOnce(), zip, abort).twice("/gzip-inside", want)
	serveGin(t, zip, ginOnce(), answer, abort).twice("/gzip-outside", want)
	serveGin(t, zip, answer, ginOnce(), abort).twice("/both-outside", want)
}

func TestGinWorksWithGzipOnEitherSide(t *testing.T) {
	for name, order := range map[string]func() []gin.HandlerFunc{
		"inside":  func() []gin.HandlerFunc { return []gin.HandlerFunc{ginErrors, ginOnce(), gzip.Gzip(gzip.BestSpeed)} },
		"outside": func() []gin.HandlerFunc { return []gin.HandlerFunc{gzip.Gzip(gzip.BestSpeed), ginErrors, ginOnce()} },
	} {
		t.Run(name, func(t *testing.T) {
			with := func(handler gin.HandlerFunc) site {
				return serveGin(t, append([]gin.HandlerFunc{ginRecovery()}, append(order(), handler)...)...)
			}
			checkCompression(with(func(c *gin.Context) { c.String(201, longText) }))
			with(ginDecline).twice("/declined", "402 declined")
			with(func(c *gin.Context) { _ = c.Error(io.EOF) }).twice("/failed", unknown)
			with(func(c *gin.Context) { c.String(402, "declined") }).twice("/written", "402 declined")
			with(func(c *gin.Context) { c.Status(202) }).twice("/empty", "202")
			with(func(*gin.Context) {}).twice("/silent", "200")
			with(func(c *gin.Context) { idempotency.Halt(c.Request.Context(), "") }).twice("/halted", unknown)
			equal(t, "a panic", with(func(*gin.Context) { panic("bug") }).post("/panic", "k").String(), "500")
			next := make(chan struct{})
			checkStream(with(func(c *gin.Context) {
				c.SSEvent("", "one")
				c.Writer.Flush()
				<-next
				c.Stream(func(io.Writer) bool {
					c.SSEvent("", "two")
					return false
				})
			}), next)
		})
	}
}

func TestGinAnswersUnknownRoutesItself(t *testing.T) {
	engine := gin.New()
	engine.HandleMethodNotAllowed = true
	engine.Use(ginErrors, ginOnce())
	engine.GET("/read", func(c *gin.Context) { c.String(200, "read") })
	engine.POST("/pay", ginDecline)
	s := serve(t, engine)
	for range 2 {
		equal(t, "no route", s.post("/nowhere", "k").String(), "404 404 page not found")
		equal(t, "no method", s.post("/read", "k").String(), "405 405 method not allowed")
	}
	equal(t, "the same key on a route", s.post("/pay", "k").String(), "402 declined")
	equal(t, "a GET", s.do(must(http.NewRequest("GET", s.url+"/read", nil))).String(), "200 read")

	engine = gin.New()
	engine.NoRoute(ginErrors, ginOnce(), ginDecline)
	serve(t, engine).twice("/fallback", "402 declined")
}

func TestGinKeepsParametersValuesAndHeaders(t *testing.T) {
	seen := make(chan string, 1)
	checkSurroundings(serveGin(t, func(c *gin.Context) {
		c.Set("account", c.GetHeader("Account"))
		c.Header("Request-Id", c.GetHeader("Request-Id"))
		c.Request = c.Request.WithContext(context.WithValue(c.Request.Context(), outerKey{}, "outer"))
		c.Next()
		seen <- seenOutside(c.Request.Context(), c.Writer.Status())
	}, idemgin.Middleware(newScopedOnce(accountOf, idempotency.Options{})), func(c *gin.Context) {
		c.Request = c.Request.WithContext(context.WithValue(c.Request.Context(), innerKey{}, "inner"))
		c.Writer.Header()["Link"] = []string{"<a>", "<b>"}
		c.SetCookie("session", "1", 0, "", "", false, false)
		c.String(201, fmt.Sprintln(c.Param("name"), c.GetString("account"), c.Request.Context().Value(outerKey{})))
	}), seen)
}

func TestGinRecoverySeesTheHandlersStack(t *testing.T) {
	s := serveGin(t, gin.CustomRecoveryWithWriter(io.Discard, func(c *gin.Context, _ any) { c.String(500, "%s", debug.Stack()) }),
		ginOnce(), crashingHandler)
	got := s.post("/pay", "k")
	equal(t, "the stack has the handler", strings.Contains(got.body, "crashingHandler"), true)
	equal(t, "the handler's header", got.header.Get("Location"), "")
}

func crashingHandler(c *gin.Context) {
	c.Header("Location", "/orders/7")
	panic(errors.New("bug"))
}

func TestGinPassesOnAPanicOfTheScope(t *testing.T) {
	once := newScopedOnce(func(*http.Request) string { panic("bug") }, idempotency.Options{})
	equal(t, "the answer", serveGin(t, ginRecovery(), idemgin.Middleware(once), ginDecline).post("/pay", "k").String(), "500")
}

func TestGinDoesNotReplayAHijackedConnection(t *testing.T) {
	checkHijack(serveGin(t, idemgin.Middleware(newOnce(idempotency.Options{Wait: time.Minute})), func(c *gin.Context) {
		conn, _, err := c.Writer.Hijack()
		answerRaw(must(conn, err))
	}))
}
