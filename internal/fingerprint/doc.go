// Package fingerprint hashes what an HTTP request asks for, so that a retry
// that serializes the same request again has the same hash.
//
// JSON, forms and multipart bodies are first rewritten in a canonical form.
// Whatever does not parse is hashed byte for byte: a needless mismatch costs a
// client an error, but a false match would lose its request.
//
// So is a body with more than 10,000 fields to sort at once. That keeps the memory
// for a large body within five times its size.
//
// Two names are aliases if they are spelt differently and a decoder may take them
// for one: encoding/json ignores case in a struct's names, and reads "7" and "07"
// as one key of a map of integers. The last one wins, so their order is kept.
//
// Fingerprints are stored, so a change to any canonical form makes the retries
// of earlier requests mismatch, and needs a new version.
package fingerprint
