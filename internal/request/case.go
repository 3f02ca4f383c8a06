package request

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/messages"
)

// Case is a halted or processing request as an operator sees it, whether it was
// read from a store or from a tracker.
type Case struct {
	Tracker, ID               string
	State                     messages.State
	Reason, Node, Fingerprint string
	// Age is how long the request has been in its state.
	Age time.Duration
	History
	// Token is that of the record. It is for [Case.Mark], and is never shown.
	Token string
}

// AsCase lets [Select] take any type that embeds a Case.
func (c *Case) AsCase() *Case { return c }

// MarkSize is the number of hexadecimal digits in a mark.
const MarkSize = 12

// Mark names one halt of a request, or one claim on it. Each takeover, new claim
// and ruling changes the token. A holder whose lease had lapsed can come back and
// go on under its own token, so the mark of a halt covers the tries too. For that
// the case must have been read with its steps.
//
// Reconcile takes over a request every few minutes while a person asks about its
// step in doubt. So the steps stand in for the token until the doubt has ended.
func (c *Case) Mark() string {
	seen := c.Token
	if c.State != messages.StateProcessing {
		if j, _ := c.Journal(); j.First((*Step).InDoubt) != nil {
			seen = fmt.Sprint(j.Run, j.Unlisted)
			for _, s := range j.Steps {
				seen += fmt.Sprintf(" %x %d %d", IDOf(s.Name), s.Stage, s.BeganAt)
			}
		}
		seen += " " + c.Tries()
	}
	sum := sha256.Sum256([]byte(seen))
	return hex.EncodeToString(sum[:MarkSize/2])
}

// MaxIDSize is the most bytes in an ID.
const MaxIDSize = 1024

// HashSize is the number of bytes in a hash.
const HashSize = 8

// HashOf returns what stands for an ID in a log.
func HashOf(id string) string {
	sum := sha256.Sum256([]byte(id))
	return hex.EncodeToString(sum[:HashSize])
}
