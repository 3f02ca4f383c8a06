"use strict";

// askToSettleMany opens the dialog for the requests of a scope, and calls done after it has changed some.
const askToSettleMany = (() => {
  const batchSize = 500;
  // Each returns the verb, its participle and the warning.
  const wording = {
    release: () => ["Release", "released", "Their work, or their steps in doubt, did not happen. The next retries will run it; what did happen happens twice."],
    resolve: () => ["Resolve", "resolved", "Their work did happen. Every retry of each will get this one result, and no further step will run."],
    "resolve-step": (step) => ["Resolve a step of", "resolved at that step", ["The step ", el("code", {}, step), " did happen in each. Each that resumes gets this one result."]],
    halt: () => ["Halt", "halted", "The work is cancelled, and can record nothing more. Its outcome is then unknown. A request with steps may resume."],
  };
  const [dialog, value, reason, summary, results, error, close, tryOut, confirm] =
    ["", "-value", "-reason", "-summary", "-results", "-error", "-close", "-try", "-confirm"].map((name) => byId(`bulk${name}`));

  // send returns a result for each target. It stops between batches if told to, or if one gets no answer.
  async function send(action, body, targets, goOn) {
    const all = [];
    while (all.length < targets.length && goOn(all.length)) {
      const Many = targets.slice(all.length, all.length + batchSize).map(({ Tracker, Ref, Mark }) => ({ Tracker, Ref, Mark }));
      try {
        const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ ...body, Many }) };
        all.push(...JSON.parse(await fetchJSON(`action=${action}`, options)));
      } catch (failure) {
        show(error, failure.message);
        all.push(...Many.map(() => ({ Tally: "failed", Explanation: "no result came, so look at the list" })));
        break;
      }
    }
    return targets.map((target, i) => ({ ...target, ...(all[i] ?? { Tally: "not tried" }) }));
  }

  function report(all, done, dryRun) {
    const groups = ["failed", "skipped", "not tried", "done"].map((tally) => [tally, all.filter((result) => result.Tally === tally)]);
    const word = (tally) => (tally === "done" ? `${dryRun ? "would be " : ""}${done}` : tally);
    const counts = groups.toReversed().filter(([tally, group]) => tally === "done" || group.length > 0);
    const staying = all.filter((result) => result.StaysHalted).length;
    show(summary, el("strong", {}, counts.map(([tally, group]) => `${format.count(group.length)} ${word(tally)}`).join(", "), "."),
      dryRun ? " Nothing was changed." : staying > 0 && ` ${format.count(staying)} with steps will be listed until a service with their StepVersion resumes them.`);
    const line = (result) => [word(result.Tally), result.ID, result.Tracker, result.Explanation, result.StaysHalted && "stays halted until it resumes"].filter(Boolean).join("\t");
    results.value = groups.flatMap(([, group]) => group.map(line)).join("\n");
    results.hidden = false;
  }

  // opened tells this opening of the dialog from an earlier one, whose answers may come late.
  let opened = 0;

  return async (action, scope, done) => {
    const [verb, participle, warning] = wording[action](scope.step);
    const turn = ++opened;
    const takesValue = action.startsWith("resolve");
    const setBusy = (busy) => { tryOut.disabled = confirm.disabled = busy; };
    show(byId("bulk-title"), "Reading the requests…");
    show(byId("bulk-scope"), scope.text);
    show(byId("bulk-warning"), warning);
    show(close, "Cancel");
    show(confirm, verb.split(" ")[0]);
    [summary, error].forEach((element) => show(element));
    value.value = reason.value = "";
    value.disabled = byId("bulk-value-field").hidden = !takesValue;
    byId("bulk-reason-field").hidden = action !== "halt";
    results.hidden = true;
    tryOut.hidden = confirm.hidden = false;
    setBusy(true);
    close.onclick = () => dialog.close();
    dialog.showModal();

    const targets = await scope.targets().catch((failure) => turn === opened && show(error, failure.message));
    if (turn !== opened) return;
    const trackers = [...new Set(targets?.map((target) => target.Tracker))];
    show(byId("bulk-title"), targets ? `${verb} ${requestsText(targets.length)}${trackers.length > 0 ? ` of ${trackers.join(", ")}` : ""}` : "The requests were not read");
    if (takesValue && trackers.length > 1) return show(error, "One result cannot be for several trackers. Choose a tracker first.");
    if (!targets?.length) return;
    setBusy(false);

    dialog.onsubmit = async (event) => {
      event.preventDefault();
      const dryRun = event.submitter !== confirm;
      let stopped = false;
      setBusy(true);
      show(error);
      show(close, "Stop");
      close.onclick = () => { stopped = true; };
      const all = await send(action, { Value: value.value, Step: scope.step, Reason: reason.value, DryRun: dryRun }, targets, (sent) => {
        if (turn === opened) show(summary, `${format.count(sent)} of ${format.count(targets.length)}…`);
        return !stopped && turn === opened && dialog.open;
      });
      if (!dryRun) done();
      if (turn !== opened) return;
      report(all, participle, dryRun);
      // What failed may be tried again, as with a mended value. A mark keeps the rest from being settled twice.
      tryOut.hidden = confirm.hidden = !dryRun && all.every(({ Tally }) => Tally === "done" || Tally === "skipped");
      setBusy(false);
      show(close, "Close");
      close.onclick = () => dialog.close();
    };
  };
})();
