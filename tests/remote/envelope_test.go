package remote

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
)

const nodeID = "keyactor.remote"

// impostor takes the place of a node, and shows the frames that it is sent.
func impostor(n *node, onFrame func(actor.Context, *anypb.Any)) {
	must(n.system.Root.SpawnNamed(actor.PropsFromFunc(func(ctx actor.Context) {
		if frame, ok := ctx.Message().(*anypb.Any); ok {
			onFrame(ctx, frame)
		}
	}), nodeID))
}

func TestABadEnvelopeEndsOnlyItsSession(t *testing.T) {
	server, client, _, pid := servedCache(t, echo, cacheOptions{})
	rogue, target, resets := newNode(t), actor.NewPID(server.address, nodeID), make(chan string, 1000)
	impostor(rogue, func(_ actor.Context, frame *anypb.Any) {
		if len(frame.Value) >= 9 && frame.Value[0] == 4 {
			resets <- string(frame.Value[9:])
		}
	})
	var session uint64
	send := func(kind byte, body []byte) {
		rogue.system.Root.Send(target, &anypb.Any{TypeUrl: "keyactor/v1", Value: append(binary.BigEndian.AppendUint64([]byte{0x80 | kind}, session), body...)})
	}
	begin := func() { session++; send(1, []byte(rogue.address)) }
	sized := func(packet []byte) []byte {
		return slices.Concat([]byte{0, 0}, binary.BigEndian.AppendUint32(nil, uint32(len(packet))), packet)
	}
	for _, bad := range []struct {
		kind   byte
		body   []byte
		reason string
	}{
		{3, nil, "malformed"}, {9, nil, "malformed"}, {3, []byte{0, 99}, "malformed"}, {3, []byte{5, 0, 1}, "lost"},
		{3, []byte{0, 0, 0xff, 0xff, 0xff, 0xff}, "the limit is"}, {3, sized([]byte("no CBOR")), "packet is malformed"},
		{3, sized([]byte{0xa1, 0x0b, 0x9a, 0x7f, 0xff, 0xff, 0xff}), "packet is malformed"},
	} {
		begin()
		send(bad.kind, bad.body)
		if reason := <-resets; !strings.Contains(reason, bad.reason) {
			t.Errorf("%v: the reason is %q, want %q", bad.body, reason, bad.reason)
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		noise := make([]byte, random.IntN(40))
		for i := range noise {
			noise[i] = byte(random.Uint32())
		}
		rogue.system.Root.Send(target, &anypb.Any{TypeUrl: "keyactor/v1", Value: noise[:min(len(noise), 8)]})
		begin()
		send(3, sized(noise))
	}
	refusal := ask[anypb.Any](rogue, target, &anypb.Any{TypeUrl: "keyactor/v2", Value: []byte{1}})
	equal(t, "a newer envelope", refusal.TypeUrl+": "+string(refusal.Value), "keyactor/refused: it speaks only keyactor/v1, so its keyactor may be too old")
	equal(t, "a sound request", ask[messages.Value](client, pid, &messages.Get{Key: "k"}).Value, "of k")
}

func TestARefusedEnvelopeIsExplained(t *testing.T) {
	other, client := newNode(t), newNode(t)
	impostor(other, func(ctx actor.Context, _ *anypb.Any) {
		ctx.Respond(&anypb.Any{TypeUrl: "keyactor/refused", Value: []byte("too old\x1b[2J")})
	})
	err := ask[messages.Value](client, must(remote.Cache[string](client.rt, other.address, "cache", remote.Options[string]{})), &messages.Get{Key: "k"}).Err
	isErr(t, err, remote.ErrUnreachable)
	equal(t, "text", strings.HasSuffix(err.Error(), other.address+": too old?[2J"), true)
}
