package types

import (
	"database/sql"
	"math/big"
	"net"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/shopspring/decimal"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
)

func sampleRow() map[string]any {
	id, at := uuid.MustParse("6f1c0d2e-8a41-4b7c-9d35-0e2f4a6b8c1d"), time.Unix(1_700_000_000, 5).UTC()
	return map[string]any{
		"id": id, "ids": []uuid.UUID{id}, "parent": uuid.NullUUID{},
		"price": decimal.RequireFromString("19.990"), "discount": new(decimal.RequireFromString("-0.1")),
		"tax":   decimal.NewNullDecimal(decimal.NewFromInt(3)),
		"nulls": []any{sql.NullString{String: "a", Valid: true}, sql.NullTime{Time: at, Valid: true}, sql.Null[uuid.UUID]{V: id}},
		"pg": []any{
			pgtype.Numeric{Int: big.NewInt(1999), Exp: -2, Valid: true}, pgtype.UUID{Bytes: id, Valid: true}, [16]byte(id),
			pgtype.Timestamptz{InfinityModifier: pgtype.Infinity, Valid: true}, pgtype.Interval{Months: 1, Valid: true},
			pgtype.Range[pgtype.Int4]{Lower: pgtype.Int4{Int32: 1, Valid: true}, Valid: true}, pgtype.Hstore{"a": nil},
		},
		"net":  []any{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParseAddrPort("[fe80::1%lo]:80"), net.IPv4(10, 0, 0, 1)},
		"url":  must(url.Parse("https://user:pass@example.com/a%2Fb?c=d#e")),
		"huge": new(big.Int).Lsh(big.NewInt(1), 100), "third": big.NewRat(1, 3),
	}
}

const rowVariable = "KEYACTOR_TEST_ROW"

// The child reads before it has stored or even made a value of these types.
func TestARowIsReadByAFreshProcess(t *testing.T) {
	if path := os.Getenv(rowVariable); path != "" {
		back := read[map[string]any](t, path)
		equal(t, "the rows", back, []map[string]any{sampleRow(), sampleRow()})
		return
	}
	path := newPath(t)
	write(t, path, sampleRow())
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), rowVariable+"="+path)
	if output, err := child.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, output)
	}
}

func TestProtobufMessagesInsideAStructComeBackEqual(t *testing.T) {
	type order struct {
		ID       uuid.UUID
		PlacedAt *timestamppb.Timestamp
		Details  map[string]*structpb.Struct
	}
	want := order{uuid.New(), timestamppb.Now(), map[string]*structpb.Struct{"a": must(structpb.NewStruct(map[string]any{"b": []any{1, nil}}))}}
	for _, back := range restored(t, want) {
		if back.ID != want.ID || !proto.Equal(back.PlacedAt, want.PlacedAt) || !proto.Equal(back.Details["a"], want.Details["a"]) {
			t.Errorf("got %v, want %v", back, want)
		}
	}
}
