// The order ticket. A click on the ladder only fills it in: nothing is sent but by Buy or Sell.

import { $, html, patch } from "./dom.js";
import { count, isPrice, padded, step } from "./figures.js";
import { ask, session } from "./session.js";

const OF_SPREADS = ["limit", "day", "ioc"];
const form = $("ticket");
const field = form.elements;
let series = null;
let isSending = false;

// A comma is taken as the decimal mark, since some phones offer no other.
const read = (input) => input.value.trim().replace(",", ".");
const hasPrice = () => field.type.value.endsWith("limit");
const hasStop = () => field.type.value.startsWith("stop");
const nearPrice = () => series.last ?? series.bid ?? series.ask ?? series.reference ?? "";

function say(text, kind = null) {
  patch($("outcome"), text ? html("span", { class: kind }, text) : null);
}

export function showTicket(latest) {
  const isAnother = latest?.symbol !== series?.symbol;
  series = latest;
  const isUsable = Boolean(series && session.saved && !session.saved.observe);
  form.hidden = $("open-ticket").hidden = !isUsable;
  if (!series) return;
  if (isAnother) {
    field.price.value = nearPrice();
    field.stop.value = "";
    say("");
    // A spread takes only plain limit orders, and its price may need a minus sign.
    for (const select of [field.type, field.tif]) {
      for (const option of select.options) option.disabled = Boolean(series.legs) && !OF_SPREADS.includes(option.value);
      if (select.selectedOptions[0].disabled) select.selectedIndex = 0;
    }
    field.price.inputMode = series.legs ? "text" : "decimal";
  }
  patch($("ticket-symbol"), series.symbol);
  field.qty.max = series.max_qty;
  patch(field.account, session.accounts.map((name) => html("option", { value: name }, name)));
  field.account.closest(".field").hidden = session.accounts.length < 2;
  for (const [input, isUsed] of [[field.price, hasPrice()], [field.stop, hasStop()]]) {
    input.disabled = input.closest(".field").hidden = !isUsed;
  }
  for (const button of [field.buy, field.sell]) {
    button.disabled = isSending || session.state !== "in";
    patch(button.lastElementChild, `${field.qty.value || "–"} at ${hasPrice() ? read(field.price) || "–" : "market"}`);
  }
}

async function send(side) {
  if (!form.reportValidity()) return;
  const order = { kind: "NewOrder", symbol: series.symbol, side, qty: Number(field.qty.value), tif: field.tif.value };
  order.account = field.account.value;
  if (hasPrice()) order.price = read(field.price);
  else order.type = "market";
  if (hasStop()) order.stop = read(field.stop);
  isSending = true;
  say("");
  showTicket(series);
  const answer = await ask(order);
  isSending = false;
  showTicket(series);
  if (answer.kind !== "Accepted") return say(answer.text ?? answer.kind, "down");
  const price = answer.price ? padded(answer.price, series?.decimals) : "market";
  say(`Accepted: ${side} ${count(answer.qty)} at ${price}`);
}

function nudge(input, way) {
  if (input === field.qty) return input.stepUp(way);
  const from = isPrice(read(input)) ? read(input) : nearPrice();
  if (from) input.value = step(from, way, series);
}

form.onsubmit = (event) => event.preventDefault();
form.oninput = () => showTicket(series);
form.onclick = ({ target, detail }) => {
  const button = target.closest("button");
  if (button?.dataset.way) nudge(button.parentElement.querySelector("input"), Number(button.dataset.way));
  // The second half of a double click sends nothing: the ticket may just have opened under it.
  if (button?.name && detail < 2) send(button.name);
  showTicket(series);
};
form.onkeydown = (event) => {
  const way = { ArrowUp: 1, ArrowDown: -1 }[event.key];
  if (!way || ![field.price, field.stop].includes(event.target)) return;
  event.preventDefault();
  nudge(event.target, way);
  showTicket(series);
};

function pick(price) {
  if (!price || form.hidden) return;
  field.price.value = price;
  if (!hasPrice()) field.type.value = "limit";
  field.price.animate({ background: ["color-mix(in srgb, var(--accent) 35%, transparent)", "transparent"] }, 500);
  showTicket(series);
}

// The ladder may move between the press and the release, and the click is then lost or lands on
// another price. So a mouse picks as it is pressed. A finger may only be starting to scroll.
let pressed = null;
const priceAt = (target) => target.closest("[data-price]")?.dataset.price;
$("depth").onpointerdown = ({ target, pointerType, button }) => {
  pressed = priceAt(target);
  if (pointerType === "mouse" && !button) pick(pressed);
};
$("depth").onclick = ({ target, detail }) => {
  const price = detail ? pressed : priceAt(target);
  pick(price);
  if (price) form.classList.add("open");
};
$("open-ticket").onclick = () => form.classList.add("open");
$("close-ticket").onclick = () => form.classList.remove("open");
