// This program reads two types from an interface. It never puts the second in one itself.
package main

import (
	"fmt"
	"strings"

	"github.com/keyactor/keyactor/internal/codec"
)

type (
	boxed   int
	unboxed int
)

func (boxed) String() string   { return "boxed" }
func (unboxed) String() string { return "unboxed" }

var (
	kept   any = boxed(1)
	linked map[unboxed]*unboxed
)

func main() {
	linked = map[unboxed]*unboxed{}
	for i := range unboxed(100) {
		linked[i] = new(i)
	}
	_ = fmt.Sprint(kept)
	values, _ := codec.NewValues[any]()
	for _, name := range []string{"main.boxed", "main.unboxed"} {
		data, _ := codec.FromJSON([]byte(`{"$type":"` + name + `","$value":1}`))
		value, err := values.Unmarshal(data)
		if err != nil && strings.Contains(err.Error(), "unknown") {
			value = "unknown"
		}
		fmt.Printf("%s: %v\n", name, value)
	}
}
