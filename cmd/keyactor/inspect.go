package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/api/inspector"
)

// shutdownGrace lets a resolve or a release finish before the store closes.
const shutdownGrace = 3 * time.Second

func inspectCommand() *cobra.Command {
	var options inspector.Options
	var port uint16
	cmd := &cobra.Command{
		Use:   "inspect STORE",
		Short: "Serve a live web page about the store",
		Long: `Serve a live web page about the store, until interrupted: halted requests,
figures and charts for each name, and the largest entries.

It listens on 127.0.0.1 only, and has no login: every user of this machine can
open it. From another machine, forward the port with ssh -L. It answers only
requests whose Host is localhost or a loopback address.`,
		Example: "  keyactor inspect app.db\n  keyactor inspect app.db --port 8081 --show-keys --allow-changes",
		Args:    operands("STORE"),
		RunE: onStore(func(ctx context.Context, s *session, _ []string) error {
			return s.inspect(ctx, port, options)
		}),
	}
	cmd.Flags().Uint16Var(&port, "port", 0, "the `PORT` to listen on (default: a free one)")
	cmd.Flags().BoolVar(&options.ShowKeys, "show-keys", false, "show the keys of the largest entries")
	cmd.Flags().BoolVar(&options.ShowValues, "show-values", false, "show the beginning of their values")
	cmd.Flags().BoolVar(&options.AllowChanges, "allow-changes", false, "add buttons that settle halted requests and their steps")
	return cmd
}

func (s *session) inspect(ctx context.Context, port uint16, options inspector.Options) error {
	page, err := inspector.NewForStore(s.store, options)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return err
	}
	defer listener.Close()
	address := "http://" + listener.Addr().String() + "/"
	if err := s.conclude(map[string]string{"url": address}, "Serving %s until interrupted.", address); err != nil {
		return err
	}

	server := &http.Server{Handler: localOnly(page), ReadHeaderTimeout: 10 * time.Second}
	defer server.Close()
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(listener) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	// A browser keeps spare connections open, which Shutdown would wait for.
	if err := server.Shutdown(grace); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

// localOnly keeps out a site that points its own name at 127.0.0.1. Any port
// passes, since a tunnel may use another.
func localOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		if ip, _ := netip.ParseAddr(host); !ip.IsLoopback() && !strings.EqualFold(host, "localhost") {
			http.Error(w, "Open this page as localhost or 127.0.0.1.", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}
