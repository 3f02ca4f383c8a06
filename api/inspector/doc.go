// Package inspector serves a web page about a runtime or a store: halted
// requests, figures, computations in flight, charts and the largest entries.
//
// The page is embedded and fetches nothing from elsewhere. It counts no hit and
// runs no loader. It has no login of its own: mount it behind yours.
//
// # What it shows
//
// A service's page covers its own names, and a store's page all of them. The latter also
// lists as halted the claims of a dead process that no tracker has noticed yet. Paginators
// and trackers without a store have no charts. A tracker's "Arguments" are its IDs and steps.
//
// In the charts, a limit that PerEntry sets is marked at the longest in the sample. Tiny
// values compress to less than 1×, since each has a 10-byte header. Without MaxBytes or
// Size, sizes in memory are shallow, so a map counts as empty.
//
// The filters ignore case, and an HTTP key or path matches with or without percent-encoding.
// A request's age counts from its latest halt, which may be a try of Reconcile. Settling
// requests does not shift the list's pages.
//
// If a store fails, the page names it and shows the rest. If the server stops answering,
// the page greys out and keeps trying.
//
// # Actions
//
// A store's page takes results only for the default codec and JSONCodec. So does either
// page for a step. If a step's result does not fit and the tracker has no store, resolve
// the whole request.
//
// An action on many requests covers them as they were when they were ticked, or when the
// dialog opened. One that has changed since is skipped. To get one result, they must be of
// one tracker. With an open step in the filters, a button resolves that step in all of them.
//
// # Limits
//
//	Requests on a page       100
//	Steps in a row           20, those in doubt first
//	Work in flight           the oldest 50
//	Names in a chart         the largest 24; the filter reaches the others
//	Largest entries          10; in memory, those of the sample
//	A key or value           200 characters; no value of over 1 MiB
//	Details                  2,000 characters
//	An action                4 MiB
//	Requests in an action    100,000; closing the dialog stops it within 500
//
// # Cost
//
// A name with more than 2,000 records is sampled evenly. With more than 20 names the
// samples shrink, to no fewer than 50. Measuring memory stops after half a second. In a
// store, indexes find halted and running requests and the largest entries exactly.
//
// The page asks for requests and figures every second, and for contents every three.
// Viewers with the same filters share one reading, which is reused for ten times as long
// as it took, up to a minute. A reading goes through all halted requests. If that takes over
// 8 seconds, or a store is silent for 2, the count says "At least". A reading spends about
// a second at most on steps, and marks the rows that it did not reach.
//
// # Safety
//
// What the options hide is not sent to the browser. Stored text is always shown as text,
// and an ID or a step's name with invisible characters is put in Go's quotes. The
// Content-Security-Policy allows only the page's own files, and no framing.
//
// Actions from another site are refused, by Sec-Fetch-Site or else by comparing Origin with
// Host. So a proxy that serves the page over plain HTTP must pass Host on unchanged.
//
// The JSON that the page fetches is not a stable interface. Scripts should use package
// telemetry or "keyactor --json". The charts are drawn by Chart.js and its box plot plugin,
// whose builds and MIT licences are in assets/lib.
package inspector
