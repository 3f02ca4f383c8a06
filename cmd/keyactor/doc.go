// Keyactor looks into a store and repairs it: it summarizes, lists, shows and
// deletes cached entries, and settles halted requests and their steps.
//
// It is safe beside running services, since it makes only the calls that they
// make. It does not know their Go types, and never creates a store. Run
// "keyactor --help" for the commands.
//
// # Values
//
// Values of the default and the JSON codec are shown as JSON, with these additions:
//
//	"2030-01-02T03:04:05Z"            a time
//	{"$base64": "/w=="}               bytes that are not text, or the value of another codec
//	{"$type": "int64", "$value": 7}   a type inside an any that JSON lacks
//	{"$cacheKey": "ada"}              the result of a CacheKey method; show adds the whole argument
//
// All output but that of show --raw spells out control characters, so stored text
// cannot drive a terminal.
//
// A value that you give is JSON in UTF-8, or in UTF-16 with a byte-order mark. The default
// codec takes the Go field names, and JSONCodec takes what encoding/json reads. jq writes
// null for a lookup that failed. So "value": null in a list counts as no value, and a --file
// with only null is refused. Where null is the value, say --value null.
//
// # Lists
//
// --from takes these forms:
//   - An ID or a hash on each line. This needs NAME. Spaces around an ID are dropped, and
//     double quotes are read as in Go or JSON. A line that could mean two IDs is skipped.
//   - Rows of a table from halted, running or a command on many requests. They may have
//     been through grep, a web page or a spreadsheet.
//   - Those commands' --json, also after grep or jq. Or objects with a "key", in an array
//     or one to a line.
//
// A list is UTF-8, or UTF-16 with a byte-order mark, of up to 128 MiB. Any line ending
// works. Blank lines, repeats and a terminal's colours are ignored. Filters narrow a list.
//
// A list needs an HTTP request's whole ID, and not only the client's key.
// "halted --find KEY --ids" prints the IDs that contain a key.
//
// A bare ID stands for the halt that the command finds as it starts. A result that leaves a
// request halted has the SEEN of that new halt. So what halt prints for many requests is a
// list for release or resolve.
//
// Each request gets one of these results:
//
//	done       it is settled; one with steps may stay halted until it resumes
//	skipped    it is absent, in another state or has changed, and was left alone
//	failed     its value does not fit; or the store failed, and it may or may not be settled
//	not tried  the command was interrupted, or the store failed 128 times in a row
//
// # JSON
//
// With --json, standard output is an array for a list or for many requests, and otherwise
// an object. Unsorted lists stream, in constant memory. Prompts, warnings and errors go to
// standard error, as does a line of progress every 2 seconds during long work.
//
// These are the members. Those in brackets appear where they apply.
//   - list, show, halted, running: name, kind, state, hash, key, hits, value_bytes, raw_bytes,
//     created_at (args, value, value_error, codec, version, tags, permanent, fingerprint, reason,
//     node, seen, method, path, details, started_at, step_version, steps, steps_error, last_hit,
//     expires_at, lease_end, max_age_seconds, max_idle_seconds).
//   - Each of the steps of a request that was claimed as resumable: name, state, key
//     (started_at, codec, result).
//   - summary: names and total. Each has records, completed, processing, failed, halted, hits,
//     args_bytes, value_bytes, raw_bytes, estimated (name, kind).
//   - delete: deleted, dry_run.
//   - maintain: removed.
//   - resolve, resolve-step, release, halt: name, key, was, state (steps, warning).
//   - The same, for many requests or with --dry-run: name, hash, seen, dry_run, result
//     (key, value, state, error, warning).
//
// # Exit codes
//
//	0    done, also when a list is empty
//	1    the store failed
//	2    wrong usage, or a name, value or list that cannot be read
//	3    the store, record or step was not found, or a name has no records (but for maintain)
//	4    not confirmed, or refused in the record's present state
//	130  interrupted; what was done stays done
//
// For many requests, the code is 0 only if each that the filters select is done. Otherwise
// it is the first of 130, 1, 2, 4 and 3 that applies to some request.
package main
