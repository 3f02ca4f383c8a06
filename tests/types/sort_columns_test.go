package types

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/oklog/ulid/v2"

	"github.com/keyactor/keyactor/api"
)

func anyInfinity(random *rand.Rand) pgtype.InfinityModifier {
	if mostly(random) {
		return pgtype.Finite
	}
	return pick(random, pgtype.Infinity, pgtype.NegativeInfinity)
}

func infinityRank(valid bool, infinity pgtype.InfinityModifier) int {
	return cmp.Or(nullRank(valid), int(infinity))
}

func anyTime(random *rand.Rand) time.Time {
	return time.Unix(random.Int64N(20)*pick[int64](random, 1, -1e10, 1e11), random.Int64N(2)*1000).In(time.FixedZone("", random.IntN(3)*3600))
}

func anyID(random *rand.Rand) (id [16]byte) {
	id[random.IntN(16)], id[random.IntN(16)] = pick[byte](random, 0, 1, 2, 0xff), pick[byte](random, 0, 1, 0x80)
	return id
}

func TestPgxColumnsSortByValue(t *testing.T) {
	checkOrder(t, "Timestamptz", func(random *rand.Rand) pgtype.Timestamptz {
		return pgtype.Timestamptz{Time: anyTime(random), InfinityModifier: anyInfinity(random), Valid: mostly(random)}
	}, ranked(func(v pgtype.Timestamptz) int { return infinityRank(v.Valid, v.InfinityModifier) },
		func(a, b pgtype.Timestamptz) int { return a.Time.Compare(b.Time) }))

	checkOrder(t, "Timestamp", func(random *rand.Rand) pgtype.Timestamp {
		return pgtype.Timestamp{Time: anyTime(random).UTC(), InfinityModifier: anyInfinity(random), Valid: mostly(random)}
	}, ranked(func(v pgtype.Timestamp) int { return infinityRank(v.Valid, v.InfinityModifier) },
		func(a, b pgtype.Timestamp) int { return a.Time.Compare(b.Time) }))

	checkOrder(t, "Date", func(random *rand.Rand) pgtype.Date {
		return pgtype.Date{Time: anyTime(random).UTC().Truncate(24 * time.Hour), InfinityModifier: anyInfinity(random), Valid: mostly(random)}
	}, ranked(func(v pgtype.Date) int { return infinityRank(v.Valid, v.InfinityModifier) },
		func(a, b pgtype.Date) int { return a.Time.Compare(b.Time) }))

	// PostgreSQL takes '1 month', '30 days' and '720 hours' for equal.
	hours := func(v pgtype.Interval) int64 { return 720*int64(v.Months) + 24*int64(v.Days) + v.Microseconds/3600e6 }
	checkOrder(t, "Interval", func(random *rand.Rand) pgtype.Interval {
		return pgtype.Interval{
			Months: pick[int32](random, 0, 1, -1, math.MaxInt32, math.MinInt32), Days: pick[int32](random, 0, 1, 30, -31),
			Microseconds: pick[int64](random, 0, 1, -24, 720) * 3600e6, Valid: mostly(random),
		}
	}, ranked(func(v pgtype.Interval) int { return nullRank(v.Valid) }, func(a, b pgtype.Interval) int { return cmp.Compare(hours(a), hours(b)) }))

	checkOrder(t, "Time", func(random *rand.Rand) pgtype.Time {
		return pgtype.Time{Microseconds: random.Int64N(86400e6), Valid: mostly(random)}
	}, ranked(func(v pgtype.Time) int { return nullRank(v.Valid) }, func(a, b pgtype.Time) int { return cmp.Compare(a.Microseconds, b.Microseconds) }))

	checkOrder(t, "Int8", func(random *rand.Rand) pgtype.Int8 {
		return pgtype.Int8{Int64: random.Int64N(600) - 300, Valid: mostly(random)}
	}, ranked(func(v pgtype.Int8) int { return nullRank(v.Valid) }, func(a, b pgtype.Int8) int { return cmp.Compare(a.Int64, b.Int64) }))

	checkOrder(t, "Text", func(random *rand.Rand) pgtype.Text {
		return pgtype.Text{String: pick(random, "", "10", "9", "a", "ab"), Valid: mostly(random)}
	}, ranked(func(v pgtype.Text) int { return nullRank(v.Valid) }, func(a, b pgtype.Text) int { return cmp.Compare(a.String, b.String) }))

	checkOrder(t, "UUID", func(random *rand.Rand) pgtype.UUID { return pgtype.UUID{Bytes: anyID(random), Valid: mostly(random)} },
		ranked(func(v pgtype.UUID) int { return nullRank(v.Valid) }, func(a, b pgtype.UUID) int { return cmp.Compare(a.String(), b.String()) }))
}

func TestIDsSortByTheirBytes(t *testing.T) {
	checkOrder(t, "UUID", func(random *rand.Rand) uuid.UUID { return anyID(random) }, func(a, b uuid.UUID) int { return cmp.Compare(a.String(), b.String()) })
	checkOrder(t, "NullUUID", func(random *rand.Rand) uuid.NullUUID {
		return uuid.NullUUID{UUID: anyID(random), Valid: mostly(random)}
	},
		ranked(func(v uuid.NullUUID) int { return nullRank(v.Valid) }, func(a, b uuid.NullUUID) int { return bytes.Compare(a.UUID[:], b.UUID[:]) }))
	checkOrder(t, "ULID", func(random *rand.Rand) ulid.ULID { return anyID(random) }, ulid.ULID.Compare)
}

func TestAColumnWithoutAnOrderIsRefusedEvenWhenNull(t *testing.T) {
	for _, column := range []any{pgtype.Point{}, pgtype.Point{Valid: true}, pgtype.Circle{}, pgtype.Hstore{}, pgtype.Range[pgtype.Int4]{}} {
		_, err := walk(t, 1, func(int) api.SortKey { return api.SortBy(column) })
		if !errors.Is(err, api.ErrInvalid) || !strings.Contains(err.Error(), "has type pgtype.") {
			t.Errorf("%T gives %v", column, err)
		}
	}
}
