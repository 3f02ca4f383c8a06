package main

import (
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"
)

// measure says what a table shows.
type measure struct {
	contenders []contender
	cost       pricing
	// figure gives a cell from its contender's replay, and those of its whole row.
	figure   func(own replay, all []replay) float64
	decimals int
}

// hitRatios measures in percent, with equal costs.
func hitRatios(contenders []contender) measure {
	return measure{contenders, func(string) float64 { return 1 }, func(own replay, _ []replay) float64 {
		return 100 * float64(len(own.keys)-own.misses) / float64(len(own.keys))
	}, 1}
}

// row holds a figure for each of the contenders.
type row struct {
	name, capacity string
	ratios         []float64
}

// report prints the traces' rows, their mean, and then the loop's row.
func report(out io.Writer, m measure, traces []workload, loop workload) error {
	rows, err := m.rows(traces...)
	if err != nil {
		return err
	}
	if len(rows) > 1 {
		rows = append(rows, mean(rows))
	}
	loopRows, err := m.rows(loop)
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "trace\tcapacity\t")
	for _, c := range m.contenders {
		fmt.Fprint(table, c.name, "\t")
	}
	for _, r := range append(rows, loopRows...) {
		fmt.Fprintf(table, "\n%s\t%s\t", r.name, r.capacity)
		for _, ratio := range r.ratios {
			fmt.Fprintf(table, "%.*f\t", m.decimals, ratio)
		}
	}
	fmt.Fprintln(table)
	return table.Flush()
}

func (m measure) rows(workloads ...workload) ([]row, error) {
	var rows []row
	for _, w := range workloads {
		// A file's name may hold tabs or terminal escapes.
		quoted := strconv.Quote(w.name)
		for _, capacity := range w.capacities {
			r := row{name: quoted[1 : len(quoted)-1], capacity: strconv.Itoa(capacity)}
			replays := make([]replay, len(m.contenders))
			for i, c := range m.contenders {
				// The peers allocate for their capacity, and no trace needs more than its length.
				replays[i] = replay{keys: w.keys, capacity: min(capacity, len(w.keys)), cost: m.cost}
				if err := c.replay(&replays[i]); err != nil {
					return nil, fmt.Errorf("%s on %s at capacity %d: %w", c.name, quoted, capacity, err)
				}
			}
			for _, own := range replays {
				r.ratios = append(r.ratios, m.figure(own, replays))
			}
			rows = append(rows, r)
		}
	}
	return rows, nil
}

func mean(rows []row) row {
	means := row{name: "mean", ratios: make([]float64, len(rows[0].ratios))}
	for _, r := range rows {
		for i, ratio := range r.ratios {
			means.ratios[i] += ratio / float64(len(rows))
		}
	}
	return means
}
