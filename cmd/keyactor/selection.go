package main

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyactor/keyactor/store"
)

// selection holds the flags that list and delete share. All that are set must match.
type selection struct {
	tag                tagFlag
	olderThan, idleFor ageFlag
}

func (f *selection) register(cmd *cobra.Command) {
	cmd.Flags().Var(&f.tag, "tag", "only entries with this tag")
	cmd.Flags().Var(&f.olderThan, "older-than", "only those written longer ago than this, such as 90m, 12h or 7d")
	cmd.Flags().Var(&f.idleFor, "idle-for", "only those neither written nor read for this long")
}

func (f *selection) byAge() bool { return f.olderThan != 0 || f.idleFor != 0 }

func (f *selection) oldEnough(r *store.Record) bool {
	age := r.Now.Sub(r.CreatedAt)
	idle := min(age, r.Now.Sub(r.LastHit))
	return !f.byAge() || age >= time.Duration(f.olderThan) && idle >= time.Duration(f.idleFor)
}

// tagFlag refuses the empty tag, which would select everything.
type tagFlag string

func (t *tagFlag) Type() string   { return "tag" }
func (t *tagFlag) String() string { return string(*t) }

func (t *tagFlag) Set(text string) error {
	if *t != "" {
		return errors.New("give one tag at a time")
	}
	if *t = tagFlag(text); text == "" {
		return errors.New("a tag cannot be empty")
	}
	return nil
}

// ageFlag is a positive duration that may begin with days.
type ageFlag time.Duration

func (a *ageFlag) Type() string { return "age" }

func (a *ageFlag) String() string {
	if *a == 0 {
		return ""
	}
	return time.Duration(*a).String()
}

func (a *ageFlag) Set(text string) error {
	const longest = 100 * 365 * day
	days, rest, hasDays := strings.Cut(text, "d")
	if !hasDays {
		days, rest = "0", text
	} else if rest == "" {
		rest = "0"
	}
	asHours, badDays := time.ParseDuration(days + "h")
	age, badRest := time.ParseDuration(rest)
	if badDays != nil || badRest != nil || strings.ContainsAny(days, "hms") || strings.Contains(text, "-") ||
		asHours > longest/24 || age > longest || asHours+age == 0 {
		return errors.New("an age is more than zero, at most 100 years, and has a unit, such as 90m, 12h, 7d or 1d12h")
	}
	*a = ageFlag(24*asHours + age)
	return nil
}
