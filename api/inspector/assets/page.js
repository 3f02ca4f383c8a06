"use strict";

// address keeps the page's path. It leaves out a user and password in the URL, which fetch refuses.
const address = (query) => `${location.origin}${location.pathname}?${query}`;

async function complaint(response) {
  const plain = response.headers.get("Content-Type")?.startsWith("text/plain");
  return plain ? (await response.text()).trim() : `The server gave an unexpected answer (status ${response.status}).`;
}

// fetchJSON returns the text of an answer that is JSON. Anything else, even a success, may be a login page.
async function fetchJSON(query, options) {
  const response = await fetch(address(query), options).catch(() => { throw new Error("The server does not answer."); });
  if (!response.ok || response.headers.get("Content-Type") !== "application/json") throw new Error(await complaint(response));
  return response.text();
}

const views = { live: null, contents: null };
const failures = { live: "", contents: "" };
const wanted = (row) => row.Name.toLowerCase().includes(byId("filter").value.trim().toLowerCase());

function render() {
  const { live, contents } = views;
  document.body.classList.toggle("stale", Boolean(failures.live));
  show(byId("status"), failures.live ? "Disconnected" : live ? "Live" : "Connecting…");
  const failure = failures.live || failures.contents;
  const problems = [failure && `This page is out of date, and keeps trying. ${failure}`, live?.Problems, contents?.Problems];
  show(byId("problems"), present(problems).map((text) => el("p", { class: "problem" }, text)));
  if (!live) return;

  const { Service: service, Options: options, Halted: halted } = live;
  const haltedCount = halted.Running ? 0 : countAll(halted);
  document.title = `${haltedCount > 0 ? `(${format.count(haltedCount)} halted) ` : ""}keyactor · ${live.Subject}`;
  show(byId("subject"), live.Subject, !options.AllowChanges && el("span", { class: "kind" }, "read-only"));
  byId("filter").hidden = !service?.Parts && !contents?.Names && !byId("filter").value;
  byId("halted").classList.toggle("urgent", haltedCount > 0 || halted.Failed);
  search.render(live);
  show(byId("caches"), service && cachesSection(service, wanted));
  show(byId("upstreams"), service?.Parts && upstreamsSection(service, wanted));
  show(byId("actors"), service?.Parts && actorsSection(service, wanted));
  show(byId("trackers"), service?.Parts && trackersSection(service, wanted));
  show(byId("flights"), service?.Parts && flightsSection(service, options, wanted));
  show(byId("contents"), contentsSection(contents, wanted));
  show(byId("largest"), largestSection(contents, options, wanted));
}

const renderCharts = () => drawCharts((views.contents?.Names ?? []).filter(wanted));

// follow keeps one view up to date. It returns a function that asks again at once.
function follow(name, { query = () => "", pause, timeout, whileHidden, changed }) {
  let timer;
  let latest = 0;
  let previous;

  async function refresh() {
    clearTimeout(timer);
    const turn = ++latest;
    const [text, failure] = await fetchJSON(`view=${name}${query()}`, { signal: AbortSignal.timeout(timeout) }).then((text) => [text, ""], (error) => [previous, error.message]);
    if (turn !== latest) return;
    timer = setTimeout(() => (whileHidden || !document.hidden) && refresh(), pause);
    if (text !== previous || failure !== failures[name]) {
      [views[name], failures[name], previous] = [text && JSON.parse(text), failure, text];
      changed();
    }
  }

  refresh();
  return refresh;
}

function renderAll() {
  render();
  renderCharts();
}

const refreshers = [
  // The title of a tab in the background still counts the halted requests.
  follow("live", { query: search.pageQuery, pause: 1000, timeout: 10_000, whileHidden: true, changed: render }),
  follow("contents", { pause: 3000, timeout: 40_000, whileHidden: false, changed: renderAll }),
];
const refreshAll = () => refreshers.forEach((refresh) => refresh());

document.addEventListener("visibilitychange", () => document.hidden || refreshAll());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", renderCharts);
byId("filter").addEventListener("input", renderAll);
search.listen({ redraw: render, reload: refreshers[0] });
byId("halted").addEventListener("click", ({ target }) => {
  const { action, bulk } = target.dataset;
  const request = action && views.live.Halted.Rows.find((row) => haltedKey(row) === target.closest("tr").dataset.key);
  const settled = () => {
    search.selectNone();
    refreshAll();
  };
  if (bulk) {
    askToSettleMany(bulk, search.scope(), settled);
  } else if (action === "halt") {
    askToSettleMany(action, { targets: async () => [request], text: request.ID }, settled);
  } else if (action) {
    const step = request.Steps?.Rows?.find((row) => row.Name === target.dataset.step);
    askToSettle(action, request, step, Boolean(views.live.Service), refreshAll);
  }
});
