package redis

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

const (
	// pollInterval is how often the log is read while there is no subscription.
	pollInterval = 50 * time.Millisecond
	// resubscribeAfter separates attempts to subscribe.
	resubscribeAfter = time.Second
	// A subscription is pinged after this much silence, and has as long to answer.
	subscriptionPatience = 5 * time.Second
	// unsubscribeTime bounds Close, since a subscription cannot be ended while it connects.
	unsubscribeTime = time.Second
)

// watch raises the news whenever the log may have grown, until the store closes.
// A message carries nothing, so a lost one only delays.
func (db *database) watch(news *sqlstore.Signal) {
	for db.life.Err() == nil {
		db.listen(news)
		for range resubscribeAfter / pollInterval {
			news.Raise()
			select {
			case <-time.After(pollInterval):
			case <-db.life.Done():
				return
			}
		}
	}
}

// listen returns when its subscription fails.
func (db *database) listen(news *sqlstore.Signal) {
	subscription := db.client.Subscribe(db.life, db.keys.log)
	defer subscription.Close()
	defer context.AfterFunc(db.life, func() { _ = subscription.Close() })()
	for pinged := false; ; {
		_, err := subscription.ReceiveTimeout(db.life, subscriptionPatience)
		if err != nil && (pinged || !errors.Is(err, os.ErrDeadlineExceeded) || subscription.Ping(db.life) != nil) {
			return
		}
		pinged = err != nil
		news.Raise() // The first message confirms the subscription, and stands for what was logged before.
	}
}
