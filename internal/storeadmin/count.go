package storeadmin

import (
	"context"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// CountUnsettled makes the Processing and Halted of a summary, of one name or of
// all, exact and in agreement with StateOf. An operator acts on those two.
func CountUnsettled(ctx context.Context, s store.Store, name string, summary *store.Summary) error {
	claimed, lost := map[string]int64{}, map[string]int64{}
	for record, err := range s.Scan(ctx, store.Query{Name: name, State: messages.StateProcessing, Claimed: true, NoPayloads: true}) {
		if err != nil {
			return err
		}
		if claimed[record.Name]++; abandoned(&record) {
			lost[record.Name]++
		}
	}
	for i := range summary.Names {
		u := &summary.Names[i]
		processing, halted := u.Processing, u.Halted
		if u.Estimated {
			exact, err := store.Summarize(ctx, s, store.Query{Name: u.Name, State: messages.StateHalted})
			if err != nil {
				return err
			}
			processing, halted = claimed[u.Name], exact.Total.Halted
		}
		moved := min(lost[u.Name], processing)
		moreProcessing, moreHalted := processing-moved-u.Processing, halted+moved-u.Halted
		for _, u := range []*store.Usage{&summary.Total, u} {
			u.Processing, u.Halted, u.Records = u.Processing+moreProcessing, u.Halted+moreHalted, u.Records+moreProcessing+moreHalted
		}
	}
	return nil
}
