package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/keyactor/keyactor/internal/request"
)

// entry is one request of a list that was read. It has either an ID or a hash.
type entry struct {
	line     int
	name     string
	id, hash string
	// asWritten is the whole line, if the ID was taken from within spaces, quotes or colours.
	asWritten string
	// exact is true for an ID that cannot be a hash, because a program wrote it.
	exact bool
	mark  string
	value json.RawMessage
}

// markSign lets a mark be found in a table's row, whose cells may have spaces.
const markSign = "@"

var (
	startsJSON = regexp.MustCompile(`^\s*(\{\s*"|\[\s*([{"]|\]\s*$))`)
	tableHead  = regexp.MustCompile(`^NAME {2,}HASH {2,}`)
	tableRow   = regexp.MustCompile(fmt.Sprintf(`^(.+?) {2,}([0-9a-f]{%d}) {2,}(.*)`, 2*request.HashSize))
	tableMark  = regexp.MustCompile(fmt.Sprintf(`  %s([0-9a-f]{%d})(  |$)`, markSign, request.MarkSize))
	// colours are what grep --color=always and jq -C add.
	colours = regexp.MustCompile(`\x1b\[[0-9;]*[mK]`)
	// gaps undoes what a web page or a spreadsheet makes of the spaces between cells.
	gaps = strings.NewReplacer("\u00a0", " ", "\t", "  ")
)

// idLine returns an ID as parseList reads it back.
func idLine(id string) string {
	if id != printable(id) || strings.ContainsAny(id, ` "`) || strings.HasPrefix(id, "[") || strings.HasPrefix(id, "{") {
		return strconv.Quote(id)
	}
	return id
}

// parseList reads IDs, hashes or this program's tables line by line, or its JSON.
func parseList(data []byte) ([]entry, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil || bytes.IndexByte(data, 0) >= 0 {
		return nil, errors.New("it is neither UTF-8, nor UTF-16 with a byte-order mark; save it as UTF-8")
	}
	// Files that were joined have a byte-order mark each.
	text := strings.NewReplacer("\r\n\ufeff", "\n", "\n\ufeff", "\n", "\r\n", "\n", "\r", "\n").Replace(string(data))
	if plain := colours.ReplaceAllString(text, ""); startsJSON.MatchString(plain) {
		return parseJSON(plain)
	}
	var entries []entry
	number := 0
	for line := range strings.SplitSeq(text, "\n") {
		number++
		switch trimmed := strings.TrimSpace(colours.ReplaceAllString(line, "")); {
		case trimmed == "", trimmed == noneHalted, trimmed == noneRunning, trimmed == noneMatches, tableHead.MatchString(gaps.Replace(trimmed)):
		default:
			entries = append(entries, parseLine(number, line, trimmed))
		}
	}
	return entries, nil
}

func parseLine(number int, line, trimmed string) entry {
	e := entry{line: number, id: trimmed}
	if id, quoted := unquote(trimmed); quoted && id != "" {
		e.id = id
	} else if row := tableRow.FindStringSubmatch(gaps.Replace(trimmed)); row != nil {
		e = entry{line: number, name: row[1], hash: row[2]}
		if mark := tableMark.FindStringSubmatch(row[3]); mark != nil {
			e.mark = mark[1]
		}
		return e
	}
	if e.id != line {
		e.asWritten = line
	}
	return e
}

// unquote takes Go's double quotes, and JSON's.
func unquote(text string) (id string, quoted bool) {
	if !strings.HasPrefix(text, `"`) {
		return "", false
	}
	id, err := strconv.Unquote(text)
	if err != nil {
		err = json.Unmarshal([]byte(text), &id)
	}
	return id, err == nil
}

// parseJSON takes objects and strings with any brackets and commas between them. That
// covers an array, JSON Lines, and the lines that grep leaves of an array.
func parseJSON(text string) (entries []entry, err error) {
	for line := 1; ; {
		rest := strings.TrimLeft(text, "[], \t\n")
		if line += strings.Count(text[:len(text)-len(rest)], "\n"); rest == "" {
			return entries, nil
		}
		var item json.RawMessage
		e := entry{line: line, exact: true}
		if err = json.NewDecoder(strings.NewReader(rest)).Decode(&item); err == nil {
			err = e.read(item)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		entries, text, line = append(entries, e), rest[len(item):], line+bytes.Count(item, []byte("\n"))
	}
}

func (e *entry) read(item json.RawMessage) error {
	var object struct {
		Name, Hash, Seen string
		Key, Value       json.RawMessage
	}
	if item[0] != '{' {
		object.Key = item
	} else if err := json.Unmarshal(item, &object); err != nil {
		return err
	}
	if e.name, e.mark = object.Name, object.Seen; !isNull(object.Value) {
		e.value = object.Value
	}
	var binary struct {
		ID []byte `json:"$base64"`
	}
	if json.Unmarshal(object.Key, &e.id) != nil && json.Unmarshal(object.Key, &binary) == nil {
		e.id = string(binary.ID)
	}
	if e.id == "" && isHash(object.Hash) {
		e.hash = object.Hash
	} else if e.id == "" {
		return errors.New(`a request needs its ID as a string, in the member "key"`)
	}
	return nil
}
