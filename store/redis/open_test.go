package redis

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const secret = "hunter2"

func wantRefusal(t *testing.T, url string, opts Options, complaint string) error {
	t.Helper()
	s, err := Open(t.Context(), url, opts)
	if err == nil {
		must(t, s.Close())
	}
	if err == nil || !strings.Contains(err.Error(), complaint) || strings.Contains(err.Error(), secret) {
		t.Errorf("Open(%q) returned %v, want %q and no password", url, err, complaint)
	}
	return err
}

func TestWrongURLIsRefusedWithoutItsPassword(t *testing.T) {
	t.Parallel()
	host := redistest.Private(t).Address
	for url, complaint := range map[string]string{
		"http://:hunter2@HOST":                              "must begin with redis://",
		"redis://:12/hunter2@HOST":                          "ambiguous",
		"redis://:a@hunter2@HOST":                           "ambiguous",
		"redis://:12#hunter2@HOST":                          "ambiguous",
		"redis://:%zzhunter2@HOST":                          "does not parse",
		"redis://HOST?master_name=m&password=%zzhunter2":    "do not parse",
		"redis://HOST?master_name=m&password=a&hunter2":     "unknown parameter",
		"redis://HOST/0&password=hunter2":                   "begin after a ?",
		"redis://HOST,password=hunter2":                     "does not parse",
		"redis://HOST?prefix=a?password=hunter2":            "ambiguous",
		"redis://HOST?password=hunter2":                     "only one with master_name",
		"redis://:hunter2@HOST/first":                       "invalid database number",
		"redis://:hunter2@HOST?prefx=a":                     "unexpected option: prefx",
		"redis://:hunter2@HOST?prefix=a%00":                 "no control characters",
		"redis://:hunter2@HOST?addr=HOST":                   "Redis Cluster",
		"redis://:hunter2@HOST?master_name=":                "master_name is empty",
		"redis://HOST?master_name=m&route_randomly=1":       "only from the master",
		"redis://:hunter2@HOST?tls_ca=ca.pem":               "need a rediss://",
		"rediss://:hunter2@HOST?tls_cert=cert.pem":          "given together",
		"rediss://:hunter2@HOST?tls_ca=testdata/absent.pem": "no such file",
		"rediss://:hunter2@HOST?tls_ca=doc.go":              "holds no certificate",
	} {
		if err := wantRefusal(t, strings.ReplaceAll(url, "HOST", host), Options{}, complaint); !errors.Is(err, messages.ErrInvalid) {
			t.Errorf("Open(%q) returned %v, want ErrInvalid", url, err)
		}
	}
	_ = wantRefusal(t, "redis://"+host+"?prefix=a", Options{Prefix: "b"}, `names the prefix "a"`)
	_ = wantRefusal(t, "redis://:"+secret+"@"+host, Options{}, "WRONGPASS")
	_ = wantRefusal(t, "redis://"+host, Options{}, "needs a password")
}

func TestOtherKindsOfServerAreRefused(t *testing.T) {
	t.Parallel()
	master := redistest.Private(t)
	// The cluster's own port is 10,000 above, unless that is named.
	busPort := redistest.Private(t)
	busPort.Kill()
	cluster := redistest.Private(t, "cluster-enabled yes", "cluster-port "+busPort.Port())
	for server, complaint := range map[*redistest.Server]string{
		cluster:                       "does not support Redis Cluster",
		redistest.Sentinel(t, master): "add the parameter master_name",
		redistest.Private(t, "replicaof 127.0.0.1 "+master.Port()): "connect to its master",
	} {
		_ = wantRefusal(t, server.URL(), Options{}, complaint)
	}
	_ = wantRefusal(t, master.URL()+"?master_name=main", Options{}, "is no Sentinel")
	sharded := goredis.NewClusterClient(&goredis.ClusterOptions{Addrs: []string{cluster.Address}})
	defer sharded.Close()
	for _, client := range []goredis.UniversalClient{nil, (*goredis.Client)(nil), sharded} {
		if _, err := New(t.Context(), client, Options{}); !errors.Is(err, messages.ErrInvalid) || errors.Is(err, errCluster) != (client == sharded) {
			t.Errorf("New with a %T returned %v", client, err)
		}
	}
}

func TestPrefixesAndDatabasesShareNothing(t *testing.T) {
	t.Parallel()
	server := redistest.Private(t)
	var stores []*Store
	for _, rest := range []string{"", "/1", "?prefix=keyactor", "?prefix=keyactor:index", "?prefix=*"} {
		stores = append(stores, open(t, server.URL()+rest, Options{}))
		put(t, stores[len(stores)-1], entry("k"))
	}
	for _, s := range stores {
		if n, err := s.Delete(t.Context(), store.Delete{Name: name}); n != 1 || err != nil {
			t.Errorf("clearing %v removed %d, %v", s, n, err)
		}
	}
	if got, want := stores[1].String(), "redis://"+server.Address+"/1?prefix=keyactor%3A"; got != want {
		t.Errorf("the store is called %s, want %s", got, want)
	}
}

func TestKeysOfOthersAreLeftAlone(t *testing.T) {
	t.Parallel()
	url := redistest.URL(t)
	admin := redistest.Connect(t, url)
	must(t, admin.Set(t.Context(), "text:index", "theirs", 0).Err())
	must(t, admin.ZAdd(t.Context(), "set:index", goredis.Z{Member: "theirs"}).Err())
	must(t, admin.RPush(t.Context(), "list:log", "theirs").Err())
	must(t, admin.XAdd(t.Context(), &goredis.XAddArgs{Stream: "stream:log", Values: []string{"event", "theirs"}}).Err())
	for _, prefix := range []string{"text:", "set:", "list:", "stream:"} {
		_ = wantRefusal(t, url, Options{Prefix: prefix}, "not keyactor's")
	}
	if admin.DBSize(t.Context()).Val() != 4 || admin.ZCard(t.Context(), "set:index").Val() != 1 {
		t.Error("a refused Open changed the server")
	}
}

func TestApplicationsBusyPoolHoldsUpNoRenewal(t *testing.T) {
	t.Parallel()
	server := redistest.Private(t)
	client := goredis.NewClient(&goredis.Options{Addr: server.Address, Password: server.Password, PoolSize: 1})
	defer client.Close()
	s, err := New(t.Context(), client, Options{})
	must(t, err)
	only := client.Conn()
	must(t, only.Ping(t.Context()).Err())
	put(t, s, request("k"))
	must(t, s.Renew(t.Context(), name, []store.Held{{Key: []byte("k"), Token: "t"}}, time.Hour))
	must(t, only.Close())

	must(t, s.Close())
	must(t, client.Ping(t.Context()).Err())
	if _, err := s.Get(t.Context(), name, nil); err == nil || !strings.Contains(err.Error(), "closed") {
		t.Errorf("Get after Close returned %v", err)
	}
}

// certify writes a certificate for loopback that is its own authority, and its key.
func certify(t *testing.T) (certFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = "loopback"
	cert, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	certFile, keyFile = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	must(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
	must(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	return certFile, keyFile
}

func withTLS(t *testing.T) (settings []string, parameters url.Values) {
	cert, key := certify(t)
	return []string{"port 0", "tls-port {port}", "tls-replication yes", "tls-cert-file " + cert, "tls-key-file " + key, "tls-ca-cert-file " + cert},
		url.Values{"tls_ca": {cert}, "tls_cert": {cert}, "tls_key": {key}}
}

func secureURL(server *redistest.Server, parameters url.Values) string {
	return fmt.Sprintf("rediss://:%s@%s?%s", server.Password, server.Address, parameters.Encode())
}

func TestTLSVerifiesTheServer(t *testing.T) {
	t.Parallel()
	settings, parameters := withTLS(t)
	server := redistest.Private(t, settings...)
	s := open(t, secureURL(server, parameters), Options{})
	if put(t, s, entry("k")); !has(t, s, "k") {
		t.Error("the entry is missing")
	}
	parameters.Del("tls_ca")
	_ = wantRefusal(t, secureURL(server, parameters), Options{}, "failed to verify certificate")
}

func TestSentinelFailoverWithPasswordsAndTLS(t *testing.T) {
	t.Parallel()
	settings, parameters := withTLS(t)
	master := redistest.Private(t, append(settings, "repl-diskless-sync-delay 0")...)
	standby := redistest.Private(t, slices.Concat(settings,
		[]string{"requirepass " + master.Password, "masterauth " + master.Password, "replicaof 127.0.0.1 " + master.Port()})...)
	standby.Password = master.Password
	connect := func(server *redistest.Server) *goredis.Client {
		at, err := parseURL(secureURL(server, parameters))
		must(t, err)
		client := at.connect()
		t.Cleanup(func() { _ = client.Close() })
		return client
	}
	onMaster, onStandby := connect(master), connect(standby)
	eventually(t, "the standby follows", func() bool { return strings.Contains(onMaster.Info(t.Context(), "replication").Val(), "state=online") })
	sentinel := redistest.Sentinel(t, master, append(settings,
		"sentinel down-after-milliseconds main 1000", "sentinel failover-timeout main 5000")...)
	onSentinel := connect(sentinel)

	parameters.Set("master_name", redistest.MasterName)
	parameters.Set("password", master.Password)
	s := open(t, secureURL(sentinel, parameters), Options{})
	must(t, s.CheckDurable(t.Context()))
	if label := s.String(); strings.Contains(label, master.Password) || strings.Contains(label, sentinel.Password) {
		t.Error("the store's name has a password")
	}
	before := cursor(t, s)
	put(t, s, request("before"))
	eventually(t, "the standby has the request, and the Sentinel knows it", func() bool {
		rec, _ := onStandby.Get(t.Context(), s.db.keys.record(address{name, []byte("before")})).Result()
		return strings.HasSuffix(rec, "value of before") &&
			strings.Contains(fmt.Sprint(onSentinel.Do(t.Context(), "sentinel", "replicas", redistest.MasterName).Val()), "master-link-status:ok")
	})

	master.Kill()
	eventually(t, "the store writes to the new master", func() bool {
		_, err := s.Write(t.Context(), store.Write{Content: entry("after")})
		return err == nil
	})
	if changes, _, err := s.Changes(t.Context(), before); err != nil || len(changes) == 0 || !has(t, s, "before") {
		t.Errorf("after the failover the changes are %+v, %v, or the request is gone", changes, err)
	}
}
