// Package types tests the default codec, memo arguments and sort keys with the types
// of real SDKs and libraries. It is a module of its own, so that keyactor does not depend
// on them. Values come from the JSON in testdata, and no service is called.
package types
