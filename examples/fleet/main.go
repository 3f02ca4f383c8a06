// Fleet starts three processes on loopback that share one cache. It sends a herd of callers
// through all three, changes the prices, kills one process, and shows what each step cost.
//
//	go run ./examples/fleet
package main

import (
	"bufio"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"strings"
	"sync"
)

const memberVariable = "FLEET_MEMBER"

func main() {
	work := func() error { return run(os.Stdout) }
	if os.Getenv(memberVariable) != "" {
		work = func() error { return serve(os.Stdin, os.Stdout) }
	}
	if err := work(); err != nil {
		log.Fatal(err)
	}
}

// child is a member, which takes one command a line and answers each with a line.
type child struct {
	process *exec.Cmd
	in      io.Writer
	out     *bufio.Scanner
}

func startChild() (*child, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	c := &child{process: exec.Command(self)}
	c.process.Env, c.process.Stderr = append(os.Environ(), memberVariable+"=1"), os.Stderr
	if c.in, err = c.process.StdinPipe(); err != nil {
		return nil, err
	}
	out, err := c.process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	c.out = bufio.NewScanner(out)
	return c, c.process.Start()
}

func (c *child) kill() {
	_ = c.process.Process.Kill()
	_ = c.process.Wait() // It reports the signal.
}

// tell gives all the children a command at once, and returns their answers.
func tell(children []*child, command string) []string {
	answers := make([]string, len(children))
	var all sync.WaitGroup
	for i, c := range children {
		all.Go(func() {
			if _, err := fmt.Fprintln(c.in, command); err == nil && c.out.Scan() {
				answers[i] = c.out.Text()
			}
		})
	}
	all.Wait()
	return answers
}

func run(out io.Writer) error {
	var children []*child
	for range 3 {
		c, err := startChild()
		if err != nil {
			return err
		}
		defer c.kill()
		children = append(children, c)
	}
	addresses := tell(children, "address")
	tell(children, "members "+strings.Join(addresses, " "))

	loadedBefore := make([]int, len(children))
	herd := func(title string, living []*child, price int) {
		var wrong, loads int
		for _, answer := range tell(living, fmt.Sprint("read ", price)) {
			count := callers // A member that gives no answer has served no one.
			_, _ = fmt.Sscan(answer, &count)
			wrong += count
		}
		for i, answer := range tell(living, "loads") {
			var total int
			_, _ = fmt.Sscan(answer, &total)
			loads, loadedBefore[i] = loads+total-loadedBefore[i], total
		}
		_, _ = fmt.Fprintf(out, "%s: %d callers, %d keys, %d loads, %d wrong answers\n", title, len(living)*callers, products, loads, wrong)
	}
	herd("Three members", children, 100)
	herd("Again", children, 100)

	tell(children, "price 120")
	tell(children[:1], "invalidate")
	herd("One member invalidates", children, 120)

	children[2].kill()
	herd("One is killed, and the others load its keys", children[:2], 120)

	tell(children[:2], "members "+strings.Join(addresses[:2], " "))
	tell(children[:1], "invalidate")
	herd("Two members", children[:2], 120)
	return nil
}
