// Builds and updates elements. Any child that is not an element becomes a text node, so text from
// the server or from a user is never interpreted as markup.

export const $ = (id) => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child !== null));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Gives `parent` these children. It changes only what differs, so that the focus, a selection and
// a click in progress survive the update.
export function patch(parent, ...children) {
  const wanted = children.flat().filter((child) => child !== null);
  wanted.forEach((child, index) => {
    const node = child instanceof Node ? child : new Text(child);
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) morph(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function morph(old, node) {
  if (node instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patch(old, [...node.childNodes]);
}

export const cell = (className, ...children) => html("td", { class: className }, ...children);
export const small = (text, className = null) => html("small", { class: className }, text);
export const link = (symbol) => html("a", { href: `#${encodeURIComponent(symbol)}` }, symbol);
// Returns the rows or, if there are none, one row that shows `text`.
export const orPlaceholder = (rows, columns, text) =>
  rows.length ? rows : html("tr", {}, html("td", { class: "empty", colspan: columns }, text));

// Returns a table. Each column is [heading, function that gives an item's cell, class]. Every cell
// also carries its heading, because a phone shows each row as a small card.
export function table(columns, items, emptyText) {
  if (!items.length) return html("p", { class: "empty" }, emptyText);
  return html("table", { class: "records" },
    html("thead", {}, html("tr", {}, columns.map(([heading, , className = null]) => html("th", { class: className }, heading)))),
    html("tbody", {}, items.map((item) => html("tr", {}, columns.map(([heading, content, className = null]) =>
      html("td", { class: className, "data-heading": heading }, content(item) ?? "–"))))));
}

// Calls `act` with the JSON in the data-action of each button that is clicked inside `parent`. Rows
// may move between the press and the release, so a click counts only if both have the same action.
// The second click of a double click does not count.
export function onAction(parent, act) {
  let pressed = null;
  parent.addEventListener("pointerdown", ({ target }) => { pressed = target.dataset.action; });
  parent.addEventListener("click", ({ target, detail }) => {
    const { action } = target.dataset;
    if (action && (!detail || (detail === 1 && action === pressed))) act(JSON.parse(action));
  });
}

export const actionButton = (text, label, action) =>
  html("button", { type: "button", class: "quiet", "aria-label": label, "data-action": JSON.stringify(action) }, text);
