package main

import (
	"os"
	"strings"
	"testing"
)

func Example() {
	main()
	// Output:
	// charging the card
	// "" false keyactor: request halted: a crash after the charge
	// "receipt-1" false <nil>
	// "receipt-1" true <nil>
}

func TestTheReadmeShowsThisProgram(t *testing.T) {
	read := func(path string) string {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return strings.ReplaceAll(string(text), "\r\n", "\n")
	}
	_, program, _ := strings.Cut(read("main.go"), "\n")
	if !strings.Contains(read("../../README.md"), "```go\n"+program+"```") {
		t.Error("README.md and main.go differ")
	}
}
