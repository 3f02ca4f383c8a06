package inspector_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/inspector"
	"github.com/keyactor/keyactor/store/sqlite"
)

func ExampleNew() {
	rt, _ := api.Start(api.Config{})
	defer rt.Close(context.Background())

	page, err := inspector.New(rt, inspector.Options{})
	if err != nil {
		log.Fatal(err)
	}
	admin := http.NewServeMux()
	admin.Handle("/debug/keyactor", page)

	response := httptest.NewRecorder()
	admin.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/debug/keyactor", nil))
	fmt.Println(response.Code, response.Header().Get("Content-Type"))
	// Output: 200 text/html; charset=utf-8
}

func ExampleNewForStore() {
	db, err := sqlite.Open(context.Background(), "app.db", sqlite.Options{MustExist: true})
	if err != nil {
		log.Fatal(err)
	}
	page, err := inspector.NewForStore(db, inspector.Options{ShowKeys: true})
	if err != nil {
		log.Fatal(err)
	}
	server := &http.Server{Addr: "127.0.0.1:8081", Handler: page, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}
