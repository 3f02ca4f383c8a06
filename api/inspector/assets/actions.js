"use strict";

// askToSettle opens the dialog for one halted request, and calls done once the server has answered.
const askToSettle = (() => {
  const wording = {
    resolve: ["Resolve", "The work did happen. Every retry will get this result."],
    release: ["Release", "The work did not happen. The next retry will run it; if it did happen, it happens twice."],
  };
  const [dialog, value, error, confirm] = ["dialog", "dialog-value", "dialog-error", "dialog-confirm"].map(byId);
  byId("dialog-cancel").onclick = () => dialog.close();

  async function send(action, request) {
    const response = await fetch(address(`action=${action}`), {
      method: "POST", headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ Tracker: request.Tracker, Ref: request.Ref, Value: value.value }),
    }).catch(() => { throw new Error("No answer came. Check the list before you try again."); });
    // Anything else, even a success, may be a login page.
    if (response.status !== 204) throw new Error(await complaint(response));
  }

  return (action, request, typeKnown, done) => {
    const [verb, warning] = wording[action];
    show(byId("dialog-title"), `${verb} a request of ${request.Tracker}`);
    show(byId("dialog-id"), request.ID);
    show(byId("dialog-warning"), warning, action === "resolve" && !typeKnown && !request.HTTP && " It cannot be checked against the service's Go type from here.");
    show(confirm, verb);
    show(error);
    value.value = "";
    value.placeholder = request.HTTP ? '{"status": 201, "header": {"Location": "/orders/7"}, "json": {"order": 7}}' : "";
    value.disabled = byId("dialog-field").hidden = action !== "resolve";
    dialog.onsubmit = async (event) => {
      event.preventDefault();
      confirm.disabled = true;
      await send(action, request).then(() => dialog.close(), (failure) => show(error, failure.message));
      confirm.disabled = false;
      done();
    };
    dialog.showModal();
  };
})();
