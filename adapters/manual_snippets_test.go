package adapters_test

import (
	"net/http"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	"github.com/keyactor/keyactor/api/idempotency"
)

// This file compiles what docs/adapters.md shows.

var _ = func(router chi.Router, once *idempotency.Middleware, createOrder http.HandlerFunc) {
	router.Use(middleware.Recoverer)
	router.With(once.Wrap).Post("/orders", createOrder)
}
