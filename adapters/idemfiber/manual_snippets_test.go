package idemfiber_test

import (
	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/recover"

	"github.com/keyactor/keyactor/adapters/idemfiber"
	"github.com/keyactor/keyactor/api/idempotency"
)

// This file compiles what docs/adapters.md shows.

var _ = func(app *fiber.App, once *idempotency.Middleware, createOrder fiber.Handler) {
	app.Use(recover.New())
	app.Post("/orders", idemfiber.Middleware(once), createOrder)
}
