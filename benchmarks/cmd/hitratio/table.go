package main

import (
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"
)

// row holds a hit ratio, in percent, for each of the contenders.
type row struct {
	name, capacity string
	ratios         []float64
}

// report prints the traces' rows, their mean, and then the loop's row.
func report(out io.Writer, contenders []contender, traces []workload, loop workload) error {
	rows, err := measure(contenders, traces...)
	if err != nil {
		return err
	}
	if len(rows) > 1 {
		rows = append(rows, mean(rows))
	}
	loopRows, err := measure(contenders, loop)
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "trace\tcapacity\t")
	for _, c := range contenders {
		fmt.Fprint(table, c.name, "\t")
	}
	for _, r := range append(rows, loopRows...) {
		fmt.Fprintf(table, "\n%s\t%s\t", r.name, r.capacity)
		for _, ratio := range r.ratios {
			fmt.Fprintf(table, "%.1f\t", ratio)
		}
	}
	fmt.Fprintln(table)
	return table.Flush()
}

func measure(contenders []contender, workloads ...workload) ([]row, error) {
	var rows []row
	for _, w := range workloads {
		// A file's name may hold tabs or terminal escapes.
		quoted := strconv.Quote(w.name)
		for _, capacity := range w.capacities {
			r := row{name: quoted[1 : len(quoted)-1], capacity: strconv.Itoa(capacity)}
			for _, c := range contenders {
				// The peers allocate for their capacity, and no trace needs more than its length.
				hits, err := c.replay(w.keys, min(capacity, len(w.keys)))
				if err != nil {
					return nil, fmt.Errorf("%s on %s at capacity %d: %w", c.name, quoted, capacity, err)
				}
				r.ratios = append(r.ratios, 100*float64(hits)/float64(len(w.keys)))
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
