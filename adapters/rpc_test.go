package adapters_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/keyactor/keyactor/adapters/idemgrpc"
	"github.com/keyactor/keyactor/api/idempotency"
)

func everyRPC(t *testing.T, test func(*testing.T, rpcServer)) {
	for name, serve := range rpcServers {
		t.Run(name, func(t *testing.T) { test(t, serve) })
	}
}

func keyed(key string, more ...string) []string {
	return append([]string{"authorization", alice, "idempotency-key", key}, more...)
}

func counting() rpcHandler {
	var runs atomic.Int64
	return func(context.Context, *structpb.Struct) rpcAnswer {
		return rpcAnswer{receipt: fmt.Sprint("run ", runs.Add(1))}
	}
}

func TestOneMessageMatchesInEveryProtocolAndMapOrder(t *testing.T) {
	once, handler := newOnce(idempotency.Options{Store: sharedFile}), counting()
	everyRPC(t, func(t *testing.T, serve rpcServer) {
		client := serve(t, once, handler)
		for range 40 {
			equal(t, "the answer", client(t.Context(), "Create", orderOf("tea"), keyed("k")...).result().text, "run 1")
		}
		equal(t, "another method", client(t.Context(), "Refund", orderOf("tea"), keyed("k")...).result().text, "key-reused")
	})
}

func TestAFieldThatTheServerDoesNotKnowCounts(t *testing.T) {
	for _, serve := range []rpcServer{serveGRPC, connectWith()} {
		client := serve(t, newOnce(idempotency.Options{}), counting())
		for tip, want := range []string{"run 1", "key-reused"} {
			order := orderOf("tea")
			order.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 9, protowire.VarintType), uint64(tip)))
			equal(t, "the answer", client(t.Context(), "Create", order, keyed("k")...).result().text, want)
		}
	}
}

func TestAStatusReplaysWithItsDetailsAndMetadata(t *testing.T) {
	detail := &errdetails.PreconditionFailure{Violations: []*errdetails.PreconditionFailure_Violation{{Type: "CARD"}}}
	everyRPC(t, func(t *testing.T, serve rpcServer) {
		for _, code := range []codes.Code{codes.OK, codes.FailedPrecondition, codes.Internal, codes.Unavailable} {
			client := serve(t, newOnce(idempotency.Options{Store: sharedFile}), func(context.Context, *structpb.Struct) rpcAnswer {
				return rpcAnswer{
					code: code, message: "100% déclinée", details: []proto.Message{detail},
					header:  metadata.Pairs("warning", "one", "warning", "two"),
					trailer: metadata.Pairs("cost", "3", "cost", "4", "trace-bin", "\x00\xff"),
				}
			})
			for _, id := range []string{"first", "retry"} {
				got := client(t.Context(), "Create", orderOf("tea"), keyed("k", "request-id", id)...)
				equal(t, "the code", got.code, code)
				equal(t, "a replay", got.result().replayed, id == "retry")
				equal(t, "the metadata", fmt.Sprintf("%q", [][]string{got.header["request-id"], got.header["warning"], got.trailer["cost"], got.trailer["trace-bin"]}),
					`[["`+id+`"] ["one" "two"] ["3" "4"] ["\x00\xff"]]`)
				equal(t, "expiry dates", len(got.header["idempotency-expires"]), 1)
				if code != codes.OK && (got.message != "100% déclinée" || len(got.details) != 1 || !proto.Equal(got.details[0], detail)) {
					t.Errorf("the %s call got %q with %v", id, got.message, got.details)
				}
			}
		}
	})
}

func TestRefusalsHaveCodesWhateverWritesHTTPErrors(t *testing.T) {
	everyRPC(t, func(t *testing.T, serve rpcServer) {
		once := newOnce(idempotency.Options{
			Stripe: true, Header: "X-Key", MaxRequestBytes: 500, MaxResponseBytes: 40,
			WriteError: func(w http.ResponseWriter, _ *http.Request, _ idempotency.Problem) { w.WriteHeader(http.StatusOK) },
		})
		var client rpcClient
		expect := func(code codes.Code, want result, order string, pairs ...string) {
			t.Helper()
			got := client(t.Context(), "Create", orderOf(order), pairs...)
			equal(t, want.text, got.code, code)
			equal(t, "the details", got.result(), want)
			equal(t, "the message has the secret", strings.Contains(got.message, "secret"), false)
		}
		as := func(key string) []string { return []string{"authorization", alice, "x-key", key} }
		client = serve(t, once, func(ctx context.Context, _ *structpb.Struct) rpcAnswer {
			if idempotency.Key(ctx) == "halts" {
				return rpcAnswer{code: codes.Unknown, message: "a secret"}
			}
			expect(codes.Aborted, result{text: "in-progress", retryLater: true}, "tea", as("k")...)
			return rpcAnswer{receipt: strings.Repeat("long", 20)}
		})
		expect(codes.OK, result{text: strings.Repeat("long", 20)}, "tea", as("k")...)
		expect(codes.AlreadyExists, result{text: "response-not-kept"}, "tea", as("k")...)
		expect(codes.FailedPrecondition, result{text: "key-reused"}, "coffee", as("k")...)
		expect(codes.InvalidArgument, result{text: "key-missing"}, "tea")
		expect(codes.InvalidArgument, result{text: "key-invalid"}, "tea", "x-key", "1", "x-key", "2")
		expect(codes.Unauthenticated, result{text: "scope-missing"}, "tea", "x-key", "k")
		expect(codes.ResourceExhausted, result{text: "body-too-large"}, strings.Repeat("tea", 200), as("big")...)
		expect(codes.Internal, result{text: "outcome-unknown"}, "tea", as("halts")...)
	})
}

func TestAnExpiredDeadlineHaltsUnlessTheHandlerKnowsTheOutcome(t *testing.T) {
	for code, want := range map[codes.Code]string{
		codes.DeadlineExceeded: "outcome-unknown", codes.Internal: "outcome-unknown", codes.OK: "late", codes.NotFound: "late",
	} {
		everyRPC(t, func(t *testing.T, serve rpcServer) {
			t.Parallel()
			entered := make(chan struct{})
			client := serve(t, newOnce(idempotency.Options{Wait: time.Minute}), func(ctx context.Context, _ *structpb.Struct) rpcAnswer {
				close(entered)
				<-ctx.Done()
				return rpcAnswer{code: code, receipt: "late", message: "late"}
			})
			// On a busy machine, a deadline can pass before the handler is reached.
			for patience, reached := 20*time.Millisecond, false; !reached && patience < time.Minute; patience *= 2 {
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				client(ctx, "Create", orderOf("tea"), keyed("k")...)
				cancel()
				select {
				case <-entered:
					reached = true
				default:
				}
			}
			equal(t, "the retry after "+code.String(), client(t.Context(), "Create", orderOf("tea"), keyed("k")...).result().text, want)
		})
	}
}

func TestAScopeSeesWhatInterceptorsPutInTheContext(t *testing.T) {
	everyRPC(t, func(t *testing.T, serve rpcServer) {
		client := serve(t, newScopedOnce(func(r *http.Request) string {
			equal(t, "the peer and the host are known", strings.HasPrefix(r.RemoteAddr, "127.0.0.1:") && strings.HasPrefix(r.Host, "127.0.0.1:"), true)
			return r.Context().Value(requestIDKey{}).(string)
		}, idempotency.Options{}), counting())
		for _, c := range [][2]string{{"a", "run 1"}, {"b", "run 2"}, {"a", "run 1"}} {
			equal(t, "the answer", client(t.Context(), "Undeclared", orderOf("tea"), keyed("k", "request-id", c[0])...).receipt, c[1])
		}
	})
}

func TestCallsThatOnlyReadNeedNoKey(t *testing.T) {
	once := newOnce(idempotency.Options{})
	everyRPC(t, func(t *testing.T, serve rpcServer) {
		equal(t, "the answer", serve(t, once, counting())(t.Context(), "Look", orderOf("tea")).result().text, "run 1")
	})
	server := grpc.NewServer(grpc.UnaryInterceptor(idemgrpc.Interceptor(once)))
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	_, err := grpc_health_v1.NewHealthClient(dialGRPC(t, server)).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	equal(t, "the health check's error", err, nil)
}

func TestARequestThatIsNotProtobufIsRefusedUnrun(t *testing.T) {
	ctx := metadata.NewIncomingContext(t.Context(), metadata.Pairs(keyed("k")...))
	_, err := idemgrpc.Interceptor(newOnce(idempotency.Options{}))(ctx, "tea", &grpc.UnaryServerInfo{FullMethod: "/shop.Orders/Create"}, nil)
	equal(t, "the error names the type", strings.Contains(fmt.Sprint(err), "string is not one"), true)
}

// The file has answers as each format stored them, and as operators write them.
func TestStoredAnswersAreRead(t *testing.T) {
	var stored map[string]idempotency.Response
	must(0, json.Unmarshal(must(os.ReadFile("testdata/answers1.json")), &stored))
	const unreadable = "Internal The first call with this key ran, and its stored answer cannot be read. []"
	want := map[string]string{
		"reply": "OK paid [3]", "status": "FailedPrecondition declined [3]", "bare reply": "OK paid []",
		"JSON reply": "OK paid []", "JSON status": "FailedPrecondition declined []",
		"a later format": unreadable, "another type": unreadable, "a status without a code": unreadable,
	}
	everyRPC(t, func(t *testing.T, serve rpcServer) {
		once := newOnce(idempotency.Options{})
		client := serve(t, once, func(context.Context, *structpb.Struct) rpcAnswer { return rpcAnswer{code: codes.Unknown} })
		for name, want := range want {
			pairs := keyed(`"` + name + `"`)
			client(t.Context(), "Create", orderOf("tea"), pairs...)
			must(0, once.Tracker().Resolve(t.Context(), idempotency.ID(alice, name), stored[name]))
			got := client(t.Context(), "Create", orderOf("tea"), pairs...)
			equal(t, name, fmt.Sprint(got.code, " ", got.result().text, " ", got.trailer["cost"]), want)
		}
	})
}
