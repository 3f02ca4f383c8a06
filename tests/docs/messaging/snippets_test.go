package messaging

import (
	"context"
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

type (
	User        struct{ Name string }
	showProfile struct{ userID int }
	pay         struct{ order string }
	profilePage struct {
		users       *actor.PID
		render      func(User)
		renderError func(error)
	}
	payer struct {
		tracker *actor.PID
		bank    struct {
			charge func(id string) (string, error)
		}
		report func(*messages.Status)
	}
)

var errDeclined = errors.New("declined")

var _ = []actor.Actor{&profilePage{}, &payer{}}

// use stands for the code after a snippet.
func use(_ any, err error) error { return err }

func deposit(ctx context.Context, rt *api.Runtime, records store.Store, depositID string) error {
	accounts, err := api.NewActors(rt, "accounts", func(_ context.Context, turn *api.Turn[string, int64], cents int64) (int64, error) {
		turn.State += cents
		return turn.State, nil
	}, api.ActorOptions[string, int64]{Store: records})
	if err != nil {
		return err
	}
	balance, err := accounts.AskOnce(ctx, "ann", depositID, 500)
	return use(balance, err)
}

func (p *profilePage) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *showProfile:
		ctx.Request(p.users, &messages.Get{Key: message.userID})
	case *messages.Value:
		if message.Err != nil {
			p.renderError(message.Err)
			return
		}
		p.render(message.Value.(User))
	}
}

func (p *payer) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pay:
		ctx.Request(p.tracker, &messages.Track{ID: message.order, Owner: ctx.Self()})
	case *messages.Status:
		if message.State != messages.StateNew {
			p.report(message)
			return
		}
		id, token := message.ID, message.Token
		switch receipt, err := p.bank.charge(id); {
		case err == nil:
			ctx.Request(p.tracker, &messages.Complete{ID: id, Token: token, Value: receipt})
		case errors.Is(err, errDeclined): // The bank said no.
			ctx.Request(p.tracker, &messages.Fail{ID: id, Token: token, Err: err})
		default: // After a timeout or a dropped connection, the card may have been charged.
			ctx.Request(p.tracker, &messages.Halt{ID: id, Token: token, Reason: err.Error()})
		}
	}
}

func owner(rt *api.Runtime, newPayer actor.Producer) error {
	props := actor.PropsFromProducer(newPayer, actor.WithReceiverMiddleware(rt.OwnerMiddleware))
	return use(props, nil)
}

func label(call context.Context, ctx actor.Context, users *actor.PID) {
	header := api.Headers(call) // The trace and the deadline of a context.Context.
	header["order"] = "17"
	ctx.Send(users, &actor.MessageEnvelope{Header: header, Message: &messages.Get{Key: 42}, Sender: ctx.Self()})
}

func serve(rt *api.Runtime) (err error) {
	err = remote.Serve(rt, "users", "payments")
	return err
}

func standIn(rt *api.Runtime, system *actor.ActorSystem) error {
	users, err := remote.Cache[int64](rt, "127.0.0.1:7001", "users", remote.Options[User]{})
	if err != nil {
		return err
	}
	reply, err := system.Root.RequestFuture(users, &messages.Get{Key: 42}, time.Minute).Result()
	return use(reply, err)
}

func joinFleet(rt *api.Runtime, loadUser func(context.Context, int64) (User, error)) error {
	fleet, err := remote.NewFleet(rt, remote.FleetOptions{
		Members: []string{"127.0.0.1:7001", "127.0.0.1:7002", "127.0.0.1:7003"},
	})
	if err != nil {
		return err
	}
	users, err := api.NewCache(rt, "users", loadUser, api.CacheOptions[int64, User]{Peers: fleet})
	return use(users, err)
}

var _ = []any{deposit, owner, label, serve, standIn, joinFleet}
