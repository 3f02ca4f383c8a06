"use strict";

// askToSettle opens the dialog for one halted request or one of its steps, and calls
// done once the server has answered.
const askToSettle = (() => {
  const unchecked = " It cannot be checked against the service's Go type from here.";

  function releaseWarning(steps) {
    if (!steps) return "The work did not happen. The next retry will run it; if it did happen, it happens twice.";
    const named = (steps.Rows ?? []).filter((step) => step.State === "in doubt").map((step) => [" ", el("code", {}, step.Label)]);
    return [
      steps.InDoubt > 0 && ["These steps did not happen:", named, named.length < steps.InDoubt && ` and ${steps.InDoubt - named.length} more`, ". "],
      steps.Problem && "The steps in doubt did not happen. ",
      steps.InDoubt > 0 || steps.Problem ? "The next attempt will run them; one that did happen happens twice." : "No step is in doubt.",
      " If another step had an effect, the request stays halted until a service with its StepVersion resumes it.",
    ];
  }

  // Each returns the title's first words, the button's label and the warning.
  const wording = {
    resolve: (request, step, typeKnown) => ["Resolve a request", "Resolve", [
      "The work did happen. Every retry will get this result.",
      request.Steps && " No further step will run.",
      !typeKnown && !request.HTTP && unchecked,
    ]],
    release: (request) => ["Release a request", "Release", releaseWarning(request.Steps)],
    "resolve-step": (request, step) => ["Resolve a step", "Resolve the step", [
      "The step ", el("code", {}, step.Label), " did happen. An attempt that resumes the request gets this result.", unchecked,
    ]],
  };
  const [dialog, value, error, confirm] = ["dialog", "dialog-value", "dialog-error", "dialog-confirm"].map(byId);
  byId("dialog-cancel").onclick = () => dialog.close();

  async function send(action, request, step) {
    const response = await fetch(address(`action=${action}`), {
      method: "POST", headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ Tracker: request.Tracker, Ref: request.Ref, Value: value.value, Step: step?.Name, Seen: request.Tries }),
    }).catch(() => { throw new Error("No answer came. Check the list before you try again."); });
    // Anything else, even a success, may be a login page.
    if (response.status !== 204) throw new Error(await complaint(response));
  }

  return (action, request, step, typeKnown, done) => {
    const [title, verb, warning] = wording[action](request, step, typeKnown);
    show(byId("dialog-title"), `${title} of ${request.Tracker}`);
    show(byId("dialog-id"), request.ID);
    show(byId("dialog-warning"), warning);
    show(confirm, verb);
    show(error);
    value.value = "";
    value.placeholder = request.HTTP && !step ? '{"status": 201, "header": {"Location": "/orders/7"}, "json": {"order": 7}}' : "";
    value.disabled = byId("dialog-field").hidden = action === "release";
    dialog.onsubmit = async (event) => {
      event.preventDefault();
      confirm.disabled = true;
      await send(action, request, step).then(() => dialog.close(), (failure) => show(error, failure.message));
      confirm.disabled = false;
      done();
    };
    dialog.showModal();
  };
})();
