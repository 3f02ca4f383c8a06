package adapters_test

import (
	"context"
	"fmt"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/keyactor/keyactor/api/idempotency"
)

func TestBinaryMetadataIsReplayedByEveryOtherServer(t *testing.T) {
	// The second would pass for base64.
	values := []string{"\x00\xff\n,", "abcd"}
	once := newScopedOnce(idempotency.ByHeader("Account-Bin"), idempotency.Options{Store: sharedFile})
	clients := map[string]rpcClient{}
	for name, serve := range rpcServers {
		clients[name] = serve(t, once, func(_ context.Context, order *structpb.Struct) rpcAnswer {
			a := rpcAnswer{header: metadata.MD{"head-bin": values}, trailer: metadata.MD{"tail-bin": values}}
			if order.Fields["order"].GetStringValue() == "declined" {
				a.code = codes.FailedPrecondition
			}
			return a
		})
	}
	for order, code := range map[string]codes.Code{"tea": codes.OK, "declined": codes.FailedPrecondition} {
		for first, store := range clients {
			pairs := []string{"account-bin", "\x01\xfe", "idempotency-key", fmt.Sprintf("%q", first+order)}
			store(t.Context(), "Create", orderOf(order), pairs...)
			for second, replay := range clients {
				got := replay(t.Context(), "Create", orderOf(order), pairs...)
				equal(t, order+" from "+first+" to "+second,
					fmt.Sprintf("%v %v %q %q", got.code, got.result().replayed, got.header["head-bin"], got.trailer["tail-bin"]),
					fmt.Sprintf("%v true %q %q", code, values, values))
			}
		}
	}
}
