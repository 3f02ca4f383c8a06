package pgtest

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// dumpedSchema stands for the schema's name in a dump.
const dumpedSchema = "keyactor_dumped"

// Only psql understands the lines that begin with a backslash.
var psqlCommands = regexp.MustCompile(`(?m)^\\.*\n`)

// Dump returns what pg_dump makes of the URL's schema, as plain SQL.
func Dump(t testing.TB, location string) []byte {
	t.Helper()
	binaries, err := findBinaries()
	require(t, err)
	cmd := exec.Command(filepath.Join(binaries, "pg_dump"), "--column-inserts", "--no-owner", "--no-privileges",
		"--schema", Schema(location), "--dbname", With(location, "schema", ""))
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	dump, err := cmd.Output()
	if err != nil {
		require(t, fmt.Errorf("pg_dump: %w: %s", err, &complaint))
	}
	return bytes.ReplaceAll(psqlCommands.ReplaceAll(dump, nil), []byte(Schema(location)), []byte(dumpedSchema))
}

// Restore is [URL] for a schema that holds what Dump returned.
func Restore(t testing.TB, dump []byte) string {
	t.Helper()
	location := URL(t)
	_, err := Connect(t, location).Exec(t.Context(), strings.ReplaceAll(string(dump), dumpedSchema, Schema(location)))
	require(t, err)
	return location
}
