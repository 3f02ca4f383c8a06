//go:build unix

package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/tests/internal/children"
)

const readKeys = 40

// scene is the test's own process, with the file that values are loaded from.
type scene struct {
	process
	t      *testing.T
	source string
}

// newScene lets the test run beside the others, since most of its time is waiting.
func newScene(t *testing.T) *scene {
	t.Parallel()
	n := newNode(t)
	s := &scene{process: process{n.system, n.rt}, t: t, source: filepath.Join(t.TempDir(), "source")}
	replace(s.source, "old")
	return s
}

func replace(path, text string) {
	must(0, os.WriteFile(path+".new", []byte(text), 0o600))
	must(0, os.Rename(path+".new", path))
}

func (s *scene) spawn(p plan, variables ...string) (child *children.Process, address string) {
	p.Peer, p.Source = s.system.Address(), s.source
	child = children.SpawnWith(s.t, append(variables, planVariable+"="+string(must(json.Marshal(p)))))
	return child, child.Line()
}

func (s *scene) standIn(address string) *actor.PID {
	return must(remote.Cache[string](s.rt, address, "cache", remote.Options[string]{}))
}

// readAll returns each key's value, or its error.
func (s *scene) readAll(cache *actor.PID) (values []string) {
	for key := range readKeys {
		reply := s.ask(cache, &messages.Get{Key: strconv.Itoa(key)}).(*messages.Value)
		if reply.Err != nil {
			return []string{reply.Err.Error()}
		}
		values = append(values, reply.Value.(string))
	}
	return values
}

func kinds(values []string) string {
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(values))), ", ")
}

func from(text string, addresses ...string) string {
	for i := range addresses {
		addresses[i] = text + " from " + addresses[i]
	}
	return kinds(addresses)
}

func (s *scene) eventually(want string, got func() string) {
	s.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		if last := got(); last == want {
			return
		} else if time.Now().After(deadline) {
			s.t.Fatalf("got %q, want %q", last, want)
		}
	}
}

func (s *scene) check(got, want string) {
	s.t.Helper()
	if got != want {
		s.t.Fatalf("got %q, want %q", got, want)
	}
}

func freeze(child *children.Process) { child.Signal(syscall.SIGSTOP) }
func thaw(child *children.Process)   { child.Signal(syscall.SIGCONT) }

func holderIsLost(t *testing.T, role string, lose func(*children.Process), afterThaw string) {
	s := newScene(t)
	tracker := must(api.NewTracker(s.rt, "tracker", api.TrackerOptions[string]{Resumable: true}))
	must(0, remote.Serve(s.rt, "tracker"))
	child, _ := s.spawn(plan{Role: role})
	child.Expect("paying")
	lose(child)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	_, err := tracker.Do(ctx, "order", "", func(context.Context) (string, error) { return "paid twice", nil })
	if !errors.Is(err, api.ErrHalted) {
		t.Fatalf("a duplicate got %v", err)
	}
	if afterThaw != "" {
		thaw(child)
		child.Proceed()
		child.Expect(afterThaw)
	}
}

func TestAKilledOwnerHalts(t *testing.T) { holderIsLost(t, "owner", (*children.Process).Kill, "") }
func TestKilledWorkHalts(t *testing.T)   { holderIsLost(t, "worker", (*children.Process).Kill, "") }

func TestAFrozenOwnerHaltsAndCanStillComplete(t *testing.T) {
	holderIsLost(t, "owner", freeze, "completed false")
}

func TestFrozenWorkHaltsAndItsCallerIsTold(t *testing.T) {
	holderIsLost(t, "worker", freeze, "unknown true")
}

// serverIsLost returns once a request that was under way has had its reply.
func serverIsLost(s *scene, lose func(*children.Process)) (child *children.Process, address string, cache *actor.PID) {
	child, address = s.spawn(plan{Role: "server"})
	cache = s.standIn(address)
	slow := s.system.Root.RequestFuture(cache, &messages.Get{Key: "slow"}, patience)
	child.Expect("loading")
	lose(child)
	if err := must(slow.Result()).(*messages.Value).Err; !errors.Is(err, remote.ErrUnreachable) {
		s.t.Fatalf("the request got %v", err)
	}
	return child, address, cache
}

func TestAServerIsKilledAndRestarted(t *testing.T) {
	s := newScene(t)
	_, address, cache := serverIsLost(s, (*children.Process).Kill)
	var port int
	must(fmt.Sscanf(address, "127.0.0.1:%d", &port))
	s.spawn(plan{Role: "server", Port: port})
	s.eventually(from("old", address), func() string { return kinds(s.readAll(cache)) })
}

func TestAServerIsFrozenAndThawed(t *testing.T) {
	s := newScene(t)
	child, address, cache := serverIsLost(s, freeze)
	thaw(child)
	s.eventually(from("old", address), func() string { return kinds(s.readAll(cache)) })
}

func TestAFrozenMemberComesBackWithoutOldValues(t *testing.T) {
	s := newScene(t)
	child, address := s.spawn(plan{Role: "member"})
	self := s.system.Address()
	cache := s.cache(s.source, must(remote.NewFleet(s.rt, remote.FleetOptions{Members: []string{self, address}})))
	s.eventually(from("old", self, address), func() string { return kinds(s.readAll(cache.PID())) })

	freeze(child)
	replace(s.source, "new")
	must(cache.Clear(t.Context()))
	s.check(kinds(s.readAll(cache.PID())), from("new", self))

	// Once this process has closed, no one tells the other what it has missed.
	_ = s.rt.Close(t.Context())
	s.rt = must(api.Start(api.Config{System: s.system}))
	defer s.rt.Close(t.Context())
	thaw(child)
	theirs := s.standIn(address)
	s.eventually("true", func() string { return fmt.Sprint(len(s.readAll(theirs)) == readKeys) })
	s.check(kinds(s.readAll(theirs)), from("new", address))
}

func TestAKilledMemberIsUsedAgainAfterItsRestart(t *testing.T) {
	s := newScene(t)
	child, address := s.spawn(plan{Role: "member"})
	self := s.system.Address()
	cache := s.cache(s.source, must(remote.NewFleet(s.rt, remote.FleetOptions{Members: []string{self, address}})))
	s.eventually(from("old", self, address), func() string { return kinds(s.readAll(cache.PID())) })
	child.Kill()
	s.check(kinds(s.readAll(cache.PID())), from("old", self))
	var port int
	must(fmt.Sscanf(address, "127.0.0.1:%d", &port))
	s.spawn(plan{Role: "member", Port: port})
	s.eventually(from("old", self, address), func() string { return kinds(s.readAll(cache.PID())) })
}

func TestAFleetFollowsItsCluster(t *testing.T) {
	s := newScene(t)
	members := filepath.Join(t.TempDir(), "members")
	// The cluster's own gossip has data races, so these children's reports go to a file.
	races := "GORACE=log_path=" + filepath.Join(t.TempDir(), "races")
	_, a := s.spawn(plan{Role: "follower", Members: members}, races)
	_, b := s.spawn(plan{Role: "follower", Members: members}, races)
	viaA, viaB := s.standIn(a), s.standIn(b)
	s.check(kinds(s.readAll(viaA)), from("old", a))
	replace(members, a+" "+b)
	s.eventually(from("old", a, b), func() string { return kinds(s.readAll(viaA)) })
	s.eventually("true", func() string { return fmt.Sprint(slices.Equal(s.readAll(viaA), s.readAll(viaB))) })
	replace(members, a)
	s.eventually(from("old", a), func() string { return kinds(s.readAll(viaA)) })
}
