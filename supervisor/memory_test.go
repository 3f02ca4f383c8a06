package supervisor

import (
	"runtime"
	"testing"
	"testing/synctest"
	"weak"

	"github.com/asynkron/protoactor-go/actor"
)

func TestAnAddressDoesNotKeepAStoppedActorInMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t)
		var address *actor.PID
		var key weak.Pointer[Key[int]]
		r.Send(1, func(self *Key[int]) { address, key = self.PID(), weak.Make(self) })
		r.Abort()
		synctest.Wait()
		runtime.GC()
		if address == nil || key.Value() != nil {
			t.Errorf("the actor at %v is still in memory", address)
		}
	})
}
