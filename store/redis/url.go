package redis

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	// defaultTimeout replaces go-redis's, in which the largest value may not pass.
	// Callers do not wait for it: they leave when their contexts end.
	defaultTimeout = 30 * time.Second
	// go-redis would multiply its retries by its dials, and be silent for seconds about a server that is down.
	defaultRetries, defaultDials = 1, 1
)

// A location is what a URL says.
type location struct {
	connect func() *goredis.Client
	// server is safe to show.
	server url.URL
	prefix string
}

// parseURL's errors quote no part of the URL that could be a password.
func parseURL(text string) (at location, err error) {
	scheme, rest, _ := strings.Cut(text, "://")
	if scheme = strings.ToLower(scheme); scheme != "redis" && scheme != "rediss" {
		return at, errors.New("the URL must begin with redis:// or rediss://")
	}
	// Part of such a password would be read as the host, the database or a parameter, which errors name.
	if end := strings.LastIndex(rest, "@"); end >= 0 && strings.ContainsAny(rest[:end], "@/?") ||
		strings.Contains(rest, "#") || strings.Count(rest, "?") > 1 {
		return at, errors.New("the URL is ambiguous: within a user name, password or parameter, write @ as %40, / as %2F, ? as %3F and # as %23")
	}
	u, err := url.Parse(text)
	if err != nil {
		return at, errors.New("the URL does not parse: check its host and port, and write % as %25 and a space as %20")
	}
	if strings.Contains(u.Host+u.Path, "=") {
		return at, errors.New("the URL has a parameter in its host or path: the parameters begin after a ?")
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return at, errors.New("the URL's parameters do not parse: write % as %25 and ; as %3B")
	}
	take := func(parameter string) string {
		defer query.Del(parameter)
		return query.Get(parameter)
	}
	at.prefix = take("prefix")
	files := tlsFiles{ca: take("tls_ca"), cert: take("tls_cert"), key: take("tls_key")}
	u.RawQuery = query.Encode()
	switch {
	case query.Has("master_name"):
		err = at.sentinels(u.String(), files)
	case query.Has("addr"):
		err = fmt.Errorf("the URL has several addresses and no master_name: %w", errCluster)
	default:
		err = at.single(u.String(), files)
	}
	if err != nil && query.Has("password") && strings.Contains(err.Error(), "unexpected option") {
		// go-redis names the parameter, which may be the rest of a password with an & in it.
		err = errors.New("the URL has an unknown parameter: only one with master_name takes a password there, in which & is written as %26")
	}
	return at, err
}

func (at *location) single(text string, files tlsFiles) error {
	o, err := goredis.ParseURL(text)
	if err != nil {
		return err
	}
	o.ReadTimeout = cmp.Or(o.ReadTimeout, defaultTimeout)
	o.MaxRetries, o.DialerRetries = cmp.Or(o.MaxRetries, defaultRetries), cmp.Or(o.DialerRetries, defaultDials)
	o.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	at.connect = func() *goredis.Client { return goredis.NewClient(o) }
	at.server = serverURL(o.TLSConfig, o.Addr, o.DB)
	return files.load(o.TLSConfig)
}

func (at *location) sentinels(text string, files tlsFiles) error {
	o, err := goredis.ParseFailoverURL(text)
	switch {
	case err != nil:
		return err
	case o.MasterName == "":
		return errors.New("the URL's master_name is empty")
	case o.ReplicaOnly || o.RouteByLatency || o.RouteRandomly:
		return errors.New("the store reads only from the master, so the URL cannot have replica_only, route_by_latency or route_randomly")
	case o.TLSConfig != nil:
		o.TLSConfig.ServerName = "" // Each server is verified under its own name, not the first Sentinel's.
	}
	o.ReadTimeout = cmp.Or(o.ReadTimeout, defaultTimeout)
	o.MaxRetries, o.DialerRetries = cmp.Or(o.MaxRetries, defaultRetries), cmp.Or(o.DialerRetries, defaultDials)
	at.connect = func() *goredis.Client { return goredis.NewFailoverClient(o) }
	at.server = serverURL(o.TLSConfig, o.SentinelAddrs[0], o.DB)
	at.server.RawQuery = url.Values{"master_name": {o.MasterName}}.Encode()
	return files.load(o.TLSConfig)
}

func serverURL(secure *tls.Config, address string, db int) url.URL {
	u := url.URL{Scheme: "redis", Host: address, Path: "/" + strconv.Itoa(db)}
	if secure != nil {
		u.Scheme = "rediss"
	}
	return u
}

// tlsFiles are the paths of the authority to trust, and of the client's certificate and key.
type tlsFiles struct{ ca, cert, key string }

func (f tlsFiles) load(config *tls.Config) error {
	switch {
	case config == nil && f != tlsFiles{}:
		return errors.New("tls_ca, tls_cert and tls_key need a rediss:// URL")
	case (f.cert == "") != (f.key == ""):
		return errors.New("tls_cert and tls_key must be given together")
	}
	if f.ca != "" {
		authority, err := os.ReadFile(f.ca)
		if err != nil {
			return fmt.Errorf("tls_ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(authority) {
			return fmt.Errorf("tls_ca: %s holds no certificate in PEM", f.ca)
		}
	}
	if f.cert != "" {
		pair, err := tls.LoadX509KeyPair(f.cert, f.key)
		if err != nil {
			return fmt.Errorf("tls_cert and tls_key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return nil
}
