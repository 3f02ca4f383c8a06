package remote

import (
	"fmt"
	"strconv"
	"testing"
)

func TestTheRingIsEvenAndMovesLittle(t *testing.T) {
	var addresses []string
	for i := range 5 {
		addresses = append(addresses, fmt.Sprint("127.0.0.1:700", i))
	}
	five, four, shares := newRing(addresses), newRing(addresses[:4]), map[string]int{}
	for i := range 50_000 {
		key := []byte(strconv.Itoa(i))
		owner := five.owner(key)
		if shares[owner]++; owner != addresses[4] && four.owner(key) != owner {
			t.Fatalf("key %d moved, though its owner stayed", i)
		}
	}
	// Members of different versions must agree, so these counts never change.
	if got, want := fmt.Sprint(shares), "map[127.0.0.1:7000:9965 127.0.0.1:7001:10084 127.0.0.1:7002:10045 127.0.0.1:7003:9894 127.0.0.1:7004:10012]"; got != want {
		t.Errorf("shares = %s, want %s", got, want)
	}
}
