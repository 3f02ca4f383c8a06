package idemecho_test

import (
	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"

	"github.com/keyactor/keyactor/adapters/idemecho"
	"github.com/keyactor/keyactor/api/idempotency"
)

// This file compiles what docs/adapters.md shows.

var _ = func(e *echo.Echo, once *idempotency.Middleware, createOrder echo.HandlerFunc) {
	e.Use(middleware.Recover())
	e.POST("/orders", createOrder, idemecho.Middleware(once))
}
