"use strict";

// search holds the filters, the page and the selection of the requests.
const search = (() => {
  const labels = { name: "Name", find: "Find", tracker: "Tracker", reason: "Reason", step: "Open step", "older-than": "Age over", "newer-than": "Age under" };
  // The name is that in the page's header, which narrows every section.
  const field = (name) => byId(name === "name" ? "filter" : `search-${name}`);
  function valueOf(name) {
    const input = field(name);
    if (input.type !== "number") return name === "name" ? input.value.trim() : input.value;
    // The server would refuse a bad age, and the page would take that for a lost connection.
    return input.value && input.checkValidity() ? `${input.valueAsNumber}m` : "";
  }
  const filters = () => Object.keys(labels).filter(valueOf);
  // A bad age has the empty value, which would match everything.
  const valid = () => Object.keys(labels).every((name) => field(name).checkValidity());
  const query = () => [...filters(), "state", "sort"].filter(valueOf).map((name) => `&${new URLSearchParams({ [name]: valueOf(name) })}`).join("");

  // cursors lead to this page. picked has each row as it was when it was ticked.
  let cursors = [];
  const picked = new Map();
  let list;
  let reload;

  function render(live) {
    list = live.Halted;
    if (!list.Rows && list.Before > 0 && cursors.length > 0) turnTo([]);
    const tracker = field("tracker");
    const counts = { [tracker.value]: 0, ...list.Trackers };
    const names = Object.keys(counts).filter(Boolean).sort();
    show(tracker, el("option", { "data-key": " " }, "All"), names.map((name) => el("option", { value: name, "data-key": `=${name}` }, `${name} (${format.count(counts[name])})`)));
    tracker.options[0].value = "";

    byId("halted").hidden = false;
    byId("search").hidden = countAll(list) === 0 && filters().every((name) => name === "name") && valid();
    byId("search-reason-field").hidden = list.Running;
    show(byId("halted-heading"), requestsHeading(live));
    show(byId("halted-bar"), requestsBar(live, { filtered: filters().length > 0, valid: valid(), step: valueOf("step"), picked: picked.size, hasPrevious: cursors.length > 0 }));
    show(byId("halted-rows"), requestsTable(live));
    for (const box of document.querySelectorAll("[data-pick]")) {
      box.checked = rowsOf(box).every((row) => picked.has(haltedKey(row)));
    }
  }

  const rowsOf = (box) => list.Rows.filter((row) => box.dataset.pick === "page" || haltedKey(row) === box.closest("tr").dataset.key);

  function turnTo(path) {
    cursors = path;
    byId("halted-rows").firstChild?.scrollTo(0, 0);
    reload();
  }

  function listen(page) {
    reload = page.reload;
    let typing;
    const changed = () => {
      if (valueOf("state")) field("reason").value = "";
      // A selection that is out of sight would be settled by surprise.
      picked.clear();
      cursors = [];
      page.redraw();
      clearTimeout(typing);
      typing = setTimeout(() => turnTo([]), 150);
    };
    for (const element of [byId("search"), field("state"), field("name")]) element.addEventListener("input", changed);
    byId("halted").addEventListener("click", ({ target }) => {
      const { page: turn, clear, pick } = target.dataset;
      // A second click may come before the page that the first asked for.
      if (turn === "next" && list.Next !== cursors.at(-1)) turnTo([...cursors, list.Next]);
      if (turn === "previous") turnTo(cursors.slice(0, -1));
      if (clear === "filters") {
        for (const name of Object.keys(labels)) field(name).value = "";
        field("name").dispatchEvent(new Event("input"));
      }
      if (clear === "selection") picked.clear();
      for (const row of pick ? rowsOf(target) : []) {
        if (target.checked) picked.set(haltedKey(row), picked.get(haltedKey(row)) ?? row);
        else picked.delete(haltedKey(row));
      }
      if (clear || pick) page.redraw();
    });
  }

  // scope is what an action on many covers: the selection, or else all that match now.
  function scope() {
    const [step, selection, asked] = [valueOf("step"), [...picked.values()], query()];
    if (selection.length > 0) return { step, text: "Those that you selected.", targets: async () => selection };
    return {
      step,
      text: filters().map((name) => `${labels[name]}: ${valueOf(name)}`).join(" · ") || "No filter is set.",
      targets: async () => JSON.parse(await fetchJSON(`view=targets${asked}`)),
    };
  }

  return { render, listen, scope, selectNone: () => picked.clear(), pageQuery: () => query() + (cursors.length > 0 ? `&after=${cursors.at(-1)}` : "") };
})();
