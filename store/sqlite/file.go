package sqlite

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	"github.com/keyactor/keyactor/internal/storeopen/connstring"
)

// driverAddress matches what sql.Open takes besides a path: a URI, or a path with parameters.
var driverAddress = regexp.MustCompile(`^file:|\?(_\w+=|(cache|mode|vfs|immutable|nolock)=[\w-]+(&|$))`)

// checkPath does not quote the path, which may hold a password.
func checkPath(path string) error {
	switch {
	case path == "" || path == ":memory:":
		return errors.New("sqlite: the path must name a file")
	case connstring.Is(path) && !strings.HasPrefix(path, "file:"):
		return errors.New("sqlite: the path must name a file, and is a URL or a connection string; PostgreSQL takes a URL that begins with postgres://, and Redis one with redis://")
	case driverAddress.MatchString(path):
		// The first release made files of such names, and they hold requests.
		if _, err := os.Stat(path); err != nil {
			return errors.New(`sqlite: the path must name a file, and is an SQLite URI or has a driver's parameters; leave out "file:" and everything from "?" on`)
		}
	}
	return nil
}

// creating keeps this process from opening a file while it is being created:
// closing any descriptor of a file drops all of the process's locks on it.
var creating sync.Mutex

// ensureFile creates the file itself, since SQLite would let others read it.
// SQLite gives its side files the same permissions.
func ensureFile(path string, opts Options) error {
	creating.Lock()
	defer creating.Unlock()
	info, err := os.Stat(path)
	switch {
	case err == nil && !info.Mode().IsRegular():
		return errors.New("the path is a folder or a device, not a file")
	case !errors.Is(err, fs.ErrNotExist):
		return err
	case opts.MustExist:
		return fs.ErrNotExist
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return fmt.Errorf("cannot create the file; its folder must exist and be writable: %w", err)
	}
	return file.Close()
}

// A place is the files that a store has open. SQLite goes on using a file that
// has lost its name, while the next process to open that name gets another one.
type place struct {
	path string
	// These are for the file, its log and the log's index.
	names [3]string
	files [3]fs.FileInfo
}

// find needs an open connection, which keeps the side files in being.
func (p *place) find() error {
	target, err := filepath.EvalSymlinks(p.path) // The side files lie beside a link's target.
	if err != nil {
		return err
	}
	p.names = [...]string{p.path, target + "-wal", target + "-shm"}
	for i, name := range p.names {
		if p.files[i], err = os.Stat(name); err != nil {
			return err
		}
	}
	return nil
}

// check fails if a name no longer leads to the file that is open.
func (p *place) check() error {
	for i, file := range p.files {
		if file == nil {
			return nil // The store is being opened.
		}
		info, err := os.Stat(p.names[i])
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("cannot tell whether the file is still in its place: %w", err)
		}
		if err != nil || !os.SameFile(info, file) {
			return fmt.Errorf("%s was removed, renamed or replaced while the store was open, so other processes would not see new requests: put it back, or restart",
				filepath.Base(p.names[i]))
		}
	}
	return nil
}

// is reports whether a path without links names this database.
func (p *place) is(path string) bool {
	info, err := os.Stat(path + "-wal")
	return err == nil && os.SameFile(info, p.log())
}

func (p *place) same(other *place) bool { return os.SameFile(p.log(), other.log()) }

// log is what tells databases apart: a hard link to the file has a log and locks of its own.
func (p *place) log() fs.FileInfo { return p.files[1] }
