"use strict";

// Each function here returns the children of one part of the section on halted or running requests.

const haltedKey = (row) => `${row.Ref} ${row.Tracker}`;
const countAll = (list) => Object.values(list.Trackers).reduce((sum, n) => sum + n, 0);
const requestsText = (n, kind = "") => `${format.count(n)} ${kind && `${kind} `}${n === 1 ? "request" : "requests"}`;
const button = (attributes, label) => el("button", { type: "button", ...attributes }, label);
const actionButton = (action, label, step) => button({ "data-action": action, "data-step": step }, label);

function requestsHeading({ Halted: list, Options: options }) {
  const [all, kind] = [countAll(list), list.Running ? "running" : "halted"];
  if (all === 0) {
    return el("h2", { class: list.Failed ? "alarm" : "calm" }, list.Failed ? `The ${kind} requests cannot be read` : `No ${kind} requests`);
  }
  let note = "The outcome is unknown. Only a request with steps may go on by itself, and no finished step runs again.";
  if (list.Running) {
    note = ["Their processes are alive. One whose work hangs can be halted.", !options.ShowKeys && " Keys are hidden, so each has the hash of its ID, and no details or steps."];
  }
  return heading(`${list.Failed ? "At least " : ""}${requestsText(all, kind)}`, note);
}

function requestsBar({ Halted: list, Options: options }, { filtered, valid, step, picked, hasPrevious }) {
  if (!valid) return el("span", { class: "alarm" }, "An age must be a number of minutes above zero.");
  const shown = list.Rows?.length ?? 0;
  const paged = hasPrevious || list.Next;
  const scope = picked > 0 ? `${format.count(picked)} selected` : `all ${format.count(list.Count)}`;
  const many = (action, verb) => button({ "data-bulk": action, "data-key": action }, `${verb} ${scope}…`);
  return [
    el("div", {},
      (paged || filtered) && el("span", { class: "note" },
        paged && `${format.count(list.Before + 1)}–${format.count(list.Before + shown)} of `, format.count(list.Count),
        filtered && (list.Count === 1 ? " that matches" : " that match")),
      paged && [button({ "data-page": "previous", disabled: !hasPrevious }, "Previous"), button({ "data-page": "next", disabled: !list.Next }, "Next")],
      filtered && button({ "data-clear": "filters", "data-key": "clear" }, "Clear filters")),
    options.AllowChanges && (picked > 0 || list.Count > 1) && el("div", { "data-key": "many" },
      picked > 0 && button({ "data-clear": "selection", "data-key": "clear" }, "Select none"),
      list.Running ? many("halt", "Halt") : [step && many("resolve-step", "Resolve the step of"), many("resolve", "Resolve"), many("release", "Release")]),
  ];
}

function requestsTable({ Halted: list, Options: options }) {
  if (!list.Rows) return countAll(list) > 0 && nothing("No request matches.");
  const tick = (name, label) => el("input", { type: "checkbox", "data-pick": name, "aria-label": label });
  const actions = () => (list.Running ? actionButton("halt", "Halt") : [actionButton("resolve", "Resolve"), actionButton("release", "Release")]);
  return table(list.Rows, [
    options.AllowChanges && [tick("page", "Select this page"), (row) => tick("row", `Select ${row.ID}`), "pick"],
    ["Request", (row) => [
      el("code", {}, row.ID), row.Route && el("div", { class: "route" }, row.Route), row.Details && el("div", { class: "details" }, row.Details),
    ], "name"],
    ["Tracker", (row) => row.Tracker, "word"],
    !list.Running && ["Reason", (row) => el("div", { class: "reason" }, row.Reason), "text"],
    list.Rows.some((row) => row.Steps) && ["Steps", (row) => (row.Steps ? stepsCell(row.Steps, options) : format.none), "text"],
    ["Node", (row) => row.Node, "word"],
    ["Started", (row) => row.Started, "word time"],
    ["Age", (row) => format.duration(row.Age)],
    options.AllowChanges && ["", actions, "actions"],
  ], haltedKey);
}

function stepsCell(steps, options) {
  if (steps.Problem) return el("span", { class: "alarm" }, steps.Problem);
  if (steps.Count === 0) return el("span", { class: "note" }, "None is on record.");
  const item = (step) => {
    const inDoubt = step.State === "in doubt";
    return el("li", { "data-key": step.Name },
      el("code", {}, step.Label), el("span", { class: inDoubt ? "kind alarm" : "kind" }, step.State),
      inDoubt && el("div", { class: "note" }, `Began ${step.Started}, with the key `, el("code", {}, step.Key)),
      inDoubt && options.AllowChanges && actionButton("resolve-step", "It happened", step.Name));
  };
  return [
    el("ul", { class: "steps" }, steps.Rows.map(item)),
    steps.Rows.length < steps.Count && el("p", { class: "note" },
      `${steps.Rows.length} of ${format.count(steps.Count)} steps are listed. In all, ${format.count(steps.Finished)} finished and ${format.count(steps.InDoubt)} in doubt.`),
  ];
}
