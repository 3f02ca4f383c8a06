// Package fingerprint hashes what an HTTP request asks for, so that a retry
// that serializes the same request again has the same hash.
//
// JSON, forms and multipart bodies are first rewritten in a canonical form.
// Whatever does not parse is hashed byte for byte: a needless mismatch costs a
// client an error, but a false match would lose its request.
//
// Fingerprints are stored, so a change to any canonical form makes the retries
// of earlier requests mismatch, and needs a new version.
package fingerprint
