package idemecho_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/labstack/echo/v4"

	"github.com/keyactor/keyactor/adapters/idemecho"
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

	e := echo.New()
	e.POST("/orders", func(echo.Context) error {
		fmt.Println("charging")
		return echo.NewHTTPError(http.StatusPaymentRequired, "declined")
	}, idemecho.Middleware(once))

	for range 2 {
		w, r := httptest.NewRecorder(), httptest.NewRequest("POST", "/orders", nil)
		r.Header.Set("Idempotency-Key", "8e03978e")
		e.ServeHTTP(w, r)
		fmt.Print(w.Code, " ", w.Body)
	}
	// Output:
	// charging
	// 402 {"message":"declined"}
	// 402 {"message":"declined"}
}
