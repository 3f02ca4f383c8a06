package adapters_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	"github.com/keyactor/keyactor/api/idempotency"
)

func TestChiNeedsNoAdapter(t *testing.T) {
	router := chi.NewRouter()
	router.Use(middleware.Recoverer, middleware.Compress(1))
	router.With(newOnce(idempotency.Options{}).Wrap).Post("/{name}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		w.Header().Set("Order", chi.URLParam(r, "name"))
		w.WriteHeader(http.StatusCreated)
		fmt.Fprint(w, longText)
	})
	s := serve(t, router)
	checkCompression(s)
	_, retry := s.twice("/7", "201 "+longText)
	equal(t, "the route's parameter", retry.header.Get("Order"), "7")
}
