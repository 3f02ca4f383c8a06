package link

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestAStreamKeepsItsMessagesAndItsWindow(t *testing.T) {
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		var out outbound
		var in inbound
		var want [][]byte
		for step := 0; step < 100 || len(want) > 0; step++ {
			if step < 100 && random.IntN(2) == 0 {
				message := bytes.Repeat([]byte{byte(step)}, []int{0, 1, maxFrameSize - 5, maxFrameSize - lengthSize, random.IntN(3 * maxFrameSize)}[random.IntN(5)])
				want = append(want, message)
				out.push(message)
			}
			if random.IntN(6) == 0 {
				out.acknowledged = out.sent
			}
			err := in.feed(out.take(nil), func(message []byte) {
				if !bytes.Equal(message, want[0]) {
					t.Fatalf("seed %d: got %d bytes, want %d", seed, len(message), len(want[0]))
				}
				want = want[1:]
			})
			if err != nil || out.sent-out.acknowledged > window {
				t.Fatalf("seed %d: %d bytes are in flight, %v", seed, out.sent-out.acknowledged, err)
			}
		}
	}
}
