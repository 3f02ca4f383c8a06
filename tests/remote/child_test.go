package remote

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/cluster"
	"github.com/asynkron/protoactor-go/cluster/identitylookup/disthash"
	protoremote "github.com/asynkron/protoactor-go/remote"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/tests/internal/children"
)

const planVariable = "KEYACTOR_TEST_PLAN"

// A plan tells a child what to be. Each first says its address.
type plan struct {
	Role string
	Port int
	// Peer is the test's address. Source is the file that values are loaded from, and Members the file of the cluster's.
	Peer, Source, Members string
}

type process struct {
	system *actor.ActorSystem
	rt     *api.Runtime
}

func (p *process) ask(pid *actor.PID, message any) any {
	return must(p.system.Root.RequestFuture(pid, message, patience).Result())
}

// cache loads the source's text with this process's address. The key "slow" takes for ever.
func (p *process) cache(source string, peers api.Peers) *api.Cache[string, string] {
	return must(api.NewCache(p.rt, "cache", func(ctx context.Context, key string) (string, error) {
		if key == "slow" {
			fmt.Println("loading")
			<-ctx.Done()
		}
		text, err := os.ReadFile(source)
		return string(text) + " from " + p.system.Address(), err
	}, api.CacheOptions[string, string]{Peers: peers}))
}

func (plan plan) carryOut() {
	p := &process{system: systemLoggingTo(slog.DiscardHandler)}
	var joined *cluster.Cluster
	if plan.Role == "follower" {
		joined = cluster.New(p.system, cluster.Configure("test", listed(plan.Members), disthash.New(), loopback(0)))
		joined.StartMember()
	} else {
		protoremote.NewRemote(p.system, loopback(plan.Port)).Start()
	}
	p.rt = must(api.Start(api.Config{System: p.system}))
	switch plan.Role {
	case "server":
		p.cache(plan.Source, nil)
	case "member":
		p.cache(plan.Source, must(remote.NewFleet(p.rt, remote.FleetOptions{Members: []string{plan.Peer, p.system.Address()}})))
	case "follower":
		fleet := must(remote.NewFleet(p.rt, remote.FleetOptions{}))
		fleet.Follow(joined)
		p.cache(plan.Source, fleet)
	default:
		p.pay(plan)
		return
	}
	must(0, remote.Serve(p.rt, "cache"))
	children.Await(p.system.Address())
}

// pay says "paying" once it holds the claim. When it may go on, it says how the request ended for it.
func (p *process) pay(plan plan) {
	fmt.Println(p.system.Address())
	tracker := must(remote.Tracker(p.rt, plan.Peer, "tracker", remote.Options[string]{}))
	var request any = &messages.Do{ID: "order", Func: func(ctx context.Context) (any, error) {
		fmt.Println("paying")
		<-ctx.Done()
		return "receipt", nil
	}}
	if plan.Role == "owner" {
		owner := p.system.Root.Spawn(actor.PropsFromFunc(func(actor.Context) {}))
		grant := p.ask(tracker, &messages.Track{ID: "order", Owner: owner}).(*messages.Status)
		children.Await("paying")
		// The first try may be lost with the connection that the freeze has ended.
		request = &messages.Complete{ID: "order", Token: grant.Token, Value: "receipt"}
		p.ask(tracker, &messages.Lookup{ID: "order"})
	}
	status := p.ask(tracker, request).(*messages.Status)
	children.Await(fmt.Sprint(status.State, " ", status.Err != nil))
}

// listed is a cluster provider that reads the members' addresses from a file.
type listed string

func (file listed) StartMember(c *cluster.Cluster) error {
	go func() {
		for range time.Tick(20 * time.Millisecond) {
			text, _ := os.ReadFile(string(file))
			var members cluster.Members
			for address := range strings.FieldsSeq(string(text)) {
				member := &cluster.Member{Id: address, Host: "127.0.0.1"}
				must(fmt.Sscanf(address, "127.0.0.1:%d", &member.Port))
				if address == c.ActorSystem.Address() {
					member.Id = c.ActorSystem.ID
				}
				members = append(members, member)
			}
			if len(members) > 0 {
				c.MemberList.UpdateClusterTopology(members)
			}
		}
	}()
	return nil
}

func (listed) StartClient(*cluster.Cluster) error { return nil }
func (listed) Shutdown(bool) error                { return nil }
