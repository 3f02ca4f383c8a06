package sqlite

import (
	"context"
	"database/sql"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/store"
)

// emptied returns a store that has just freed so many bytes.
func emptied(t *testing.T, size int) (s *Store, path string) {
	path = newPath(t)
	s = open(t, path)
	set(t, s, "large", size)
	_, err := s.Delete(t.Context(), store.Delete{Name: "things"})
	must(t, err)
	return s, path
}

func prune(ctx context.Context, t *testing.T, s *Store, wantMore bool) {
	t.Helper()
	if _, more, err := s.Prune(ctx, "", 1); more != wantMore || err != nil {
		t.Errorf("Prune reports more: %v, %v; want %v", more, err, wantMore)
	}
}

func wantSmall(t *testing.T, path string, want bool) {
	t.Helper()
	var size int64
	for _, suffix := range []string{"", "-wal"} {
		info, err := os.Stat(path + suffix)
		must(t, err)
		size += info.Size()
	}
	if small := size < 100_000; small != want {
		t.Errorf("the files have %d bytes", size)
	}
}

func reading(t *testing.T, path string) *sql.DB {
	return outside(t, path, "BEGIN; SELECT count(*) FROM keyactor_records")
}

func TestSpaceGoesBackInSteps(t *testing.T) {
	s, path := emptied(t, 5<<20)
	prune(t.Context(), t, s, true)
	prune(t.Context(), t, s, false)
	wantSmall(t, path, true)
}

func TestCheckpointWaitsForABriefReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, path := emptied(t, 1<<20)
		reader, pruned := reading(t, path), make(chan struct{})
		go func() {
			defer close(pruned)
			prune(t.Context(), t, s, false)
		}()
		time.Sleep(readerWait / 2)
		set(t, s, "meanwhile", 1)
		must(t, reader.Close())
		<-pruned
		wantSmall(t, path, true)
	})
}

func TestCheckpointThatAReaderOutlastsIsTriedNextTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, path := emptied(t, 1<<20)
		reader := reading(t, path)
		prune(t.Context(), t, s, false)
		hasty, cancel := context.WithTimeout(t.Context(), readerWait/4)
		defer cancel()
		prune(hasty, t, s, false)
		wantSmall(t, path, false)

		must(t, reader.Close())
		prune(t.Context(), t, s, false)
		wantSmall(t, path, true)
	})
}
