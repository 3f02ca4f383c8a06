package idemgin_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/gin-gonic/gin"

	"github.com/keyactor/keyactor/adapters/idemgin"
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

	gin.SetMode(gin.ReleaseMode)
	engine := gin.New()
	engine.Use(gin.Recovery())
	engine.POST("/orders", idemgin.Middleware(once), func(c *gin.Context) {
		fmt.Println("ordering")
		c.JSON(http.StatusCreated, gin.H{"key": idempotency.Key(c.Request.Context())})
	})

	for range 2 {
		w, r := httptest.NewRecorder(), httptest.NewRequest("POST", "/orders", nil)
		r.Header.Set("Idempotency-Key", "8e03978e")
		engine.ServeHTTP(w, r)
		fmt.Println(w.Code, w.Body)
	}
	// Output:
	// ordering
	// 201 {"key":"8e03978e"}
	// 201 {"key":"8e03978e"}
}
