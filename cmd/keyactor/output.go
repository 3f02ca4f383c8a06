package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// tablePage is how many rows are aligned at a time, so that a long list streams.
const tablePage = 1000

// table aligns rows of printable text.
type table struct {
	out *bufio.Writer
	// numeric columns are aligned to the right.
	numeric []bool
	widths  []int
	rows    [][]string
}

// newTable takes the headings. One that begins with ">" heads numbers.
func newTable(out io.Writer, headings ...string) *table {
	t := &table{out: bufio.NewWriter(out), widths: make([]int, len(headings))}
	var row []string
	for _, heading := range headings {
		heading, numeric := strings.CutPrefix(heading, ">")
		row, t.numeric = append(row, heading), append(t.numeric, numeric)
	}
	t.rows = append(t.rows, row)
	return t
}

func (t *table) add(cells ...string) error {
	for i := range cells {
		cells[i] = printable(cells[i])
	}
	if t.rows = append(t.rows, cells); len(t.rows) < tablePage {
		return nil
	}
	return t.flush()
}

func (t *table) flush() error {
	for _, row := range t.rows {
		for i, cell := range row {
			t.widths[i] = max(t.widths[i], columns(cell))
		}
	}
	for _, row := range t.rows {
		for i, cell := range row {
			if padding := strings.Repeat(" ", t.widths[i]-columns(cell)); t.numeric[i] {
				row[i] = padding + cell
			} else {
				row[i] = cell + padding
			}
		}
		fmt.Fprintln(t.out, strings.TrimRight(strings.Join(row, "  "), " "))
	}
	t.rows = t.rows[:0]
	return t.out.Flush()
}

// marshal escapes more than encoding/json does: all that a terminal might act on.
func marshal(value any, indent string) ([]byte, error) {
	var plain bytes.Buffer
	encoder := json.NewEncoder(&plain)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	out := make([]byte, 0, plain.Len())
	for _, r := range strings.TrimSuffix(plain.String(), "\n") {
		if r == '\n' || unicode.IsPrint(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out, nil
}

func (s *session) printJSON(value any) error {
	text, err := marshal(value, "  ")
	if err == nil {
		_, err = s.stdout.Write(append(text, '\n'))
	}
	return err
}

// conclude prints a command's result as JSON or as a sentence.
func (s *session) conclude(result any, format string, args ...any) error {
	s.progress.stop()
	if s.json {
		return s.printJSON(result)
	}
	_, err := fmt.Fprintln(s.stdout, printable(fmt.Sprintf(format, args...)))
	return err
}

// listing streams records as a table, or as a JSON array with one to a line.
type listing struct {
	*session
	table *table
	row   func(*view) []string
	count int
}

func (s *session) newListing(row func(*view) []string, headings ...string) *listing {
	return &listing{session: s, table: newTable(s.stdout, headings...), row: row}
}

func (l *listing) add(v *view) error { return l.addAny(v, func() []string { return l.row(v) }) }

func (l *listing) addAny(v any, cells func() []string) error {
	// Once results flow they show the progress, and a pager may hold them up.
	if l.count++; l.count == tablePage/10 {
		l.progress.stop()
	}
	if !l.json {
		return l.table.add(cells()...)
	}
	text, err := marshal(v, "")
	if err != nil {
		return err
	}
	separator := ","
	if l.count == 1 {
		separator = "["
	}
	_, err = fmt.Fprintf(l.table.out, "%s\n%s", separator, text)
	return err
}

// end says whenEmpty in place of a table without rows.
func (l *listing) end(whenEmpty string) error {
	l.progress.stop()
	switch {
	case l.count == 0:
		return l.conclude([]view{}, "%s", whenEmpty)
	case l.json:
		fmt.Fprintln(l.table.out, "\n]")
		return l.table.out.Flush()
	}
	return l.table.flush()
}
