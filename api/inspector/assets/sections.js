"use strict";

// Each function here returns the children of one section; none hides it.

const heading = (title, note) => el("div", { class: "heading" }, el("h2", {}, title), note && el("p", { class: "note" }, note));
const nothing = (text) => el("p", { class: "nothing" }, text);
const nameColumn = ["Name", (row) => [el("bdi", {}, row.Name), row.Kind && el("span", { class: "kind" }, row.Kind)], "name"];
const alarming = (n, text = format.count(n)) => (n > 0 ? el("strong", { class: "alarm" }, text) : text);
const storeErrorsColumn = ["Store errors", (part) => (part.HasStore ? alarming(part.StoreErrors) : format.none)];
const busyColumns = [["Waiters", (part) => format.count(part.Waiters)], ["Awake", (part) => format.count(part.AwakeActors)]];
const failureText = (part) => format.count(part.LoadFailures) + (part.Crashes > 0 ? ` (${format.count(part.Crashes)} crashed)` : "");
const failedColumn = ["Failed", (part) => alarming(part.Crashes, failureText(part))];
const countsReads = (row) => !["tracker", "actors"].includes(row.Kind);
const byName = (row) => row.Name;

function cachesSection(service, wanted) {
  if (!service.Parts) return nothing("This service has not created a cache, paginator or tracker yet.");
  const caches = service.Parts.filter((part) => countsReads(part) && wanted(part));
  const dropped = service.DroppedEvents > 0 && ` Subscribers have missed ${format.count(service.DroppedEvents)} events.`;
  return [
    heading("Caches and paginators", ["In this process, since it started.", dropped]),
    caches.length === 0 ? nothing("None.") : table(caches, [
      nameColumn,
      ["Hit rate", (part) => (part.Hits + part.Misses > 0 ? format.percent(part.Hits / (part.Hits + part.Misses)) : format.none)],
      ["Hits", (part) => format.count(part.Hits)],
      ["Misses", (part) => format.count(part.Misses)],
      ["Mean load", (part) => (part.MeanLoad === null ? format.none : format.duration(part.MeanLoad))],
      failedColumn,
      ["In memory", (part) => format.count(part.Entries)],
      ["Bytes", (part) => (part.Unmeasured ? format.none : format.bytes(part.Bytes))],
      ["Evicted", (part) => format.count(part.Evictions)],
      ...busyColumns,
      storeErrorsColumn,
    ], byName),
  ];
}

function upstreamsSection(service, wanted) {
  const caches = service.Parts.filter((part) => ["cache", "memo"].includes(part.Kind) && wanted(part));
  return caches.length > 0 && [
    heading("Upstreams", "What the caches spare the services behind them."),
    table(caches, [
      nameColumn,
      ["Loading", (part) => (part.BreakerOpen ? alarming(1, "Breaker open") : "Normal")],
      ["Queued loads", (part) => format.count(part.QueuedLoads)],
      ["Held back", (part) => format.count(part.Refused)],
      ["Served stale", (part) => format.count(part.StaleServes)],
      ["Time saved", (part) => (part.TimeSaved > 0 ? `≈\u00a0${format.duration(part.TimeSaved)}` : format.none)],
      ["Cost saved", (part) => (part.CostSaved > 0 ? format.estimate(part.CostSaved) : format.none)],
    ], byName),
  ];
}

function actorsSection(service, wanted) {
  const sets = service.Parts.filter((part) => part.Kind === "actors" && wanted(part));
  const inMemory = (cell) => (part) => (part.HasStore ? format.none : cell(part));
  return sets.length > 0 && [
    heading("Actors", "In this process, since it started."),
    table(sets, [
      ["Name", byName, "name"],
      ["Turns", (part) => format.count(part.Misses)],
      ["Replays", (part) => format.count(part.Hits)],
      failedColumn,
      ["Refused", (part) => alarming(part.Refused)],
      ["Keys", inMemory((part) => format.count(part.Entries))],
      ["Bytes", inMemory((part) => format.bytes(part.Bytes))],
      ["In mailboxes", (part) => format.count(part.Waiters)],
      ["Awake", (part) => format.count(part.AwakeActors)],
      sets.some((part) => part.HasStore) && storeErrorsColumn,
    ], byName),
  ];
}

// A tracker with a store stops counting at this.
const countedHalts = 10_000;

function trackersSection(service, wanted) {
  const trackers = service.Parts.filter((part) => part.Kind === "tracker" && wanted(part));
  return [
    heading("Trackers"),
    trackers.length === 0 ? nothing("None.") : table(trackers, [
      ["Name", byName, "name"],
      ["Claims", (part) => format.count(part.Misses)],
      ["Replays", (part) => format.count(part.Hits)],
      ["Halted", (part) => alarming(part.Halted, format.count(part.Halted) + (part.HasStore && part.Halted === countedHalts ? "+" : ""))],
      trackers.some((part) => !part.HasStore) && ["In memory", (part) => (part.HasStore ? format.none : format.count(part.Entries))],
      ...busyColumns,
      trackers.some((part) => part.HasStore) && storeErrorsColumn,
    ], byName),
  ];
}

function flightsSection(service, options, wanted) {
  const listed = service.Flights ?? [];
  const flights = listed.filter(wanted);
  return [
    heading("In flight", listed.length > 0 && [
      `${format.count(service.FlightCount)} in all, oldest first.`,
      listed.length < service.FlightCount && ` ${listed.length} are listed.`,
    ]),
    flights.length === 0 ? nothing(listed.length > 0 ? "No name matches." : "Nothing is being computed.") : table(flights, [
      nameColumn,
      options.ShowKeys && ["Key", (flight) => el("code", {}, flight.Key), "text"],
      ["Running for", (flight) => format.duration(flight.Age)],
      ["Waiters", (flight) => format.count(flight.Waiters)],
    ]),
  ];
}

function contentsSection(contents, wanted) {
  if (!contents) return [heading("Contents"), nothing("Taking a sample…")];
  const names = (contents.Names ?? []).filter(wanted);
  if (names.length === 0) {
    const why = contents.Names ? "No name matches." : "No cache or store holds anything yet. Charts appear with the first entry.";
    return [heading("Contents"), nothing(contents.Problems ? "The contents cannot be read." : why)];
  }
  const about = (name, n, exact, rough = exact) => (name.Estimated && n > 0 ? `≈\u00a0${rough(n)}` : exact(n));
  const count = (name, n) => about(name, n, format.count, format.estimate);
  const sampled = names.some((name) => name.Estimated);
  const stored = names.some((name) => !name.InMemory);
  const storedOnly = (cell) => (name) => (name.InMemory ? format.none : cell(name));
  return [
    heading("Contents", sampled && "Figures marked ≈ are estimated from a sample, and so are the charts of those names."),
    table(names, [
      nameColumn,
      names.some((name) => name.InMemory) && ["Kept in", (name) => (name.InMemory ? "memory" : "store"), "word"],
      ["Records", (name) => count(name, name.Records)],
      stored && ["Running", storedOnly((name) => format.count(name.Processing))],
      stored && ["Failed", storedOnly((name) => count(name, name.Failed))],
      stored && ["Halted", (name) => (name.Kind === "tracker" ? alarming(name.Halted) : format.none)],
      ["Hits", (name) => (countsReads(name) ? count(name, name.Hits) : format.none)],
      ["Arguments", (name) => about(name, name.ArgsBytes, format.bytes)],
      ["Results", (name) => about(name, name.ValueBytes, format.bytes)],
      sampled && ["Sampled", (name) => (name.Estimated ? format.count(name.Sampled) : "all")],
    ], byName),
  ];
}

function largestSection(contents, options, wanted) {
  const entries = (contents?.Largest ?? []).filter(wanted);
  const hidden = [!options.ShowKeys && "keys", !options.ShowValues && "values"].filter(Boolean).join(" and ");
  return entries.length > 0 && [
    heading("Largest entries", [
      hidden && `Their ${hidden} are hidden.`,
      contents.Names?.some((name) => name.InMemory && name.Estimated) && " Of a large cache in memory, only the sample is searched.",
    ]),
    table(entries, [
      nameColumn,
      options.ShowKeys && ["Key", (entry) => el("code", {}, entry.Key), "text"],
      options.ShowValues && ["Value", (entry) => el("code", {}, entry.Value), "text"],
      ["Arguments", (entry) => format.bytes(entry.ArgsBytes)],
      ["Result", (entry) => format.bytes(entry.ValueBytes)],
      ["Hits", (entry) => format.count(entry.Hits)],
      ["Age", (entry) => format.duration(entry.Age)],
    ]),
  ];
}
