package idemfiber_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"

	"github.com/gofiber/fiber/v2"

	"github.com/keyactor/keyactor/adapters/idemfiber"
	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

func ExampleMiddleware() {
	rt, err := api.Start(api.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer rt.Close(context.Background())
	once, err := idempotency.New(rt, "orders", idempotency.Global, idempotency.Options{})
	if err != nil {
		log.Fatal(err)
	}

	app := fiber.New()
	app.Post("/orders", idemfiber.Middleware(once), func(c *fiber.Ctx) error {
		fmt.Println("charging for", idempotency.Key(c.UserContext()))
		return fiber.ErrPaymentRequired
	})

	for range 2 {
		r := httptest.NewRequest("POST", "/orders", nil)
		r.Header.Set("Idempotency-Key", "8e03978e")
		response, err := app.Test(r, -1)
		if err != nil {
			log.Fatal(err)
		}
		response.Body.Close()
		fmt.Println(response.Status)
	}
	// Output:
	// charging for 8e03978e
	// 402 Payment Required
	// 402 Payment Required
}
