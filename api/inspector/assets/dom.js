"use strict";

const byId = (id) => document.getElementById(id);

// el builds an element. Strings become text nodes, so nothing is ever read as markup.
function el(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter(Boolean);

// show makes the children of target like the given ones. It keeps the nodes that
// it can, so that a selection, the focus and scrolling outlast an update.
function show(target, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const identity = (node) => node.nodeName + (node.dataset?.key ?? "");
  const spare = new Map();
  for (const node of target.childNodes) {
    spare.set(identity(node), [...(spare.get(identity(node)) ?? []), node]);
  }
  const kept = wanted.map((node) => adopt(spare.get(identity(node))?.shift(), node));
  for (const node of [...spare.values()].flat()) node.remove();
  kept.forEach((node, i) => {
    if (target.childNodes[i] !== node) target.insertBefore(node, target.childNodes[i] ?? null);
  });
}

function adopt(old, node) {
  if (!old) return node;
  if (node instanceof Text) {
    if (old.data !== node.data) old.data = node.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  show(old, [...node.childNodes]);
  return old;
}

// table takes columns of [heading, cell, class], and leaves out those that are
// false. A column without a class holds numbers.
function table(rows, columns, keyOf = () => "") {
  columns = columns.filter(Boolean);
  const cell = (row, [heading, contentOf, kind = "number"]) => {
    const content = contentOf(row);
    return el("td", { class: content === format.none ? `${kind} none` : kind, "data-label": typeof heading === "string" && heading }, content);
  };
  return el("div", { class: "scroll" }, el("table", {},
    el("thead", {}, el("tr", {}, columns.map(([heading, , kind = "number"]) => el("th", { class: kind, scope: "col" }, heading)))),
    el("tbody", {}, rows.map((row) => el("tr", { "data-key": keyOf(row) }, columns.map((column) => cell(row, column)))))));
}
