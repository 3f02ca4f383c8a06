package docs

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const root = "../.."

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// filesEnding returns the texts of the repository's files, by their paths.
func filesEnding(suffix string) map[string]string {
	texts := map[string]string{}
	must(0, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != root && (entry.Name() == "testdata" || entry.Name() == "node_modules" || entry.Name() == ".git"):
			return fs.SkipDir
		case strings.HasSuffix(path, suffix):
			texts[path] = strings.ReplaceAll(string(must(os.ReadFile(path))), "\r\n", "\n")
		}
		return nil
	}))
	return texts
}

var (
	block   = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```$")
	link    = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	code    = regexp.MustCompile("`[^`\n]*`")
	heading = regexp.MustCompile(`(?m)^#+ (.*)$`)
	named   = regexp.MustCompile(`<a (?:id|name)="([^"]+)"`)
	dropped = regexp.MustCompile(`[^\p{L}\p{N} _-]`)
	// pageInCode is a page of the manual that an error, a comment or a help text names.
	pageInCode = regexp.MustCompile(`\bdocs/[a-z]+\.md(#[a-z0-9-]+)?`)
)

func anchors(page string) (all []string) {
	for _, match := range heading.FindAllStringSubmatch(block.ReplaceAllString(page, ""), -1) {
		all = append(all, strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	for _, match := range named.FindAllStringSubmatch(page, -1) {
		all = append(all, match[1])
	}
	return all
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	pages, linked := filesEnding(".md"), map[string]bool{}
	check := func(from, base, target string) {
		file, anchor, _ := strings.Cut(target, "#")
		path := filepath.Join(base, file)
		if file == "" {
			path = from
		}
		if _, err := os.Stat(path); err != nil {
			t.Errorf("%s: %s does not exist", from, target)
		} else if anchor != "" && !slices.Contains(anchors(pages[path]), anchor) {
			t.Errorf("%s: %s is no heading", from, target)
		}
		linked[path] = linked[path] || from == filepath.Join(root, "docs", "README.md")
	}
	for path, page := range pages {
		for _, match := range link.FindAllStringSubmatch(code.ReplaceAllString(block.ReplaceAllString(page, ""), "code"), -1) {
			if !strings.Contains(match[1], "://") {
				check(path, filepath.Dir(path), match[1])
			}
		}
	}
	for path, source := range filesEnding(".go") {
		for _, target := range pageInCode.FindAllString(source, -1) {
			check(path, root, target)
		}
	}
	for path := range pages {
		if filepath.Base(filepath.Dir(path)) == "docs" && filepath.Base(path) != "README.md" && !linked[path] {
			t.Errorf("the manual's index does not list %s", path)
		}
	}
}

// Released versions send these anchors to clients, as the types of their problems.
func TestTheErrorURLsStay(t *testing.T) {
	have := anchors(string(must(os.ReadFile(filepath.Join(root, "docs", "http.md")))))
	for anchor := range strings.FieldsSeq(string(must(os.ReadFile("testdata/http_anchors.txt")))) {
		if !slices.Contains(have, anchor) {
			t.Errorf("docs/http.md has lost the anchor %q", anchor)
		}
	}
}

// flattened leaves out indentation, alignment and empty lines.
func flattened(source string) string {
	var flat strings.Builder
	for line := range strings.Lines(source) {
		if fields := strings.Fields(line); len(fields) > 0 {
			flat.WriteString("\n" + strings.Join(fields, " "))
		}
	}
	return flat.String() + "\n"
}

func TestEverySnippetIsCompiled(t *testing.T) {
	if _, err := os.Stat(filepath.Join(root, "adapters")); err != nil {
		t.Skip("a downloaded module comes without the modules inside it")
	}
	var sources strings.Builder
	for _, source := range filesEnding(".go") {
		sources.WriteString(flattened(source))
	}
	for path, page := range filesEnding(".md") {
		for _, match := range block.FindAllStringSubmatch(page, -1) {
			if match[1] == "go" && path != tutorial && !strings.Contains(sources.String(), flattened(match[2])) {
				t.Errorf("%s: no Go file has this snippet:\n%s", path, match[2])
			}
		}
	}
}
