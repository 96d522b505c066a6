// The order ticket. A click on the price ladder only fills in the price. Only the Buy and Sell
// buttons send an order.

import { $, html, patch } from "./dom.js";
import { grouped, isPrice, nextTick, padded, pricePattern } from "./figures.js";
import { sendRequest, session } from "./session.js";

// The order type and the times in force that a spread accepts.
const SPREAD_OPTIONS = ["limit", "day", "ioc"];
const form = $("ticket");
const field = form.elements;
let series = null;
let isSending = false;

// A comma is taken as the decimal mark, since some phones offer no other.
const read = (input) => input.value.trim().replace(",", ".");
const hasPrice = () => field.type.value.endsWith("limit");
const hasStop = () => field.type.value.startsWith("stop");
const defaultPrice = () => series.last ?? series.bid ?? series.ask ?? series.reference ?? "";

function showOutcome(text, className = null) {
  patch($("outcome"), text ? html("span", { class: className }, text) : null);
}

export function showTicket(latest) {
  const isNewSymbol = latest?.symbol !== series?.symbol;
  series = latest;
  const isUsable = Boolean(series && session.saved && !session.saved.observe);
  form.hidden = $("open-ticket").hidden = !isUsable;
  if (!series) return;
  if (isNewSymbol) {
    field.price.value = defaultPrice();
    field.stop.value = "";
    field.price.pattern = field.stop.pattern = pricePattern(series.decimals);
    showOutcome("");
    // A spread takes only plain limit orders, and its price may need a minus sign.
    for (const select of [field.type, field.tif]) {
      for (const option of select.options) option.disabled = Boolean(series.legs) && !SPREAD_OPTIONS.includes(option.value);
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
    button.disabled = isSending || session.state !== "logged-in";
    patch(button.lastElementChild, `${field.qty.value || "–"} at ${hasPrice() ? read(field.price) || "–" : "market"}`);
  }
}

async function sendOrder(side) {
  if (!form.reportValidity()) return;
  const order = { kind: "NewOrder", symbol: series.symbol, side, qty: Number(field.qty.value), tif: field.tif.value };
  order.account = field.account.value;
  if (hasPrice()) order.price = read(field.price);
  else order.type = "market";
  if (hasStop()) order.stop = read(field.stop);
  isSending = true;
  showOutcome("");
  showTicket(series);
  const answer = await sendRequest(order);
  isSending = false;
  showTicket(series);
  if (answer.kind !== "Accepted") return showOutcome(answer.text ?? answer.kind, "down");
  const price = answer.price ? padded(answer.price, series?.decimals) : "market";
  showOutcome(`Accepted: ${side} ${grouped(answer.qty)} at ${price}`);
}

function stepInput(input, sign) {
  if (input === field.qty) return input.stepUp(sign);
  const from = isPrice(read(input)) ? read(input) : defaultPrice();
  if (from) input.value = nextTick(from, sign, series);
}

form.onsubmit = (event) => event.preventDefault();
form.oninput = () => showTicket(series);
form.onclick = ({ target, detail }) => {
  const button = target.closest("button");
  if (button?.dataset.sign) stepInput(button.parentElement.querySelector("input"), Number(button.dataset.sign));
  // The second click of a double click sends nothing, because the first may have opened the
  // ticket under the pointer.
  if (button?.name && detail < 2) sendOrder(button.name);
  showTicket(series);
};
form.onkeydown = (event) => {
  const sign = { ArrowUp: 1, ArrowDown: -1 }[event.key];
  if (!sign || ![field.price, field.stop].includes(event.target)) return;
  event.preventDefault();
  stepInput(event.target, sign);
  showTicket(series);
};

function selectPrice(price) {
  if (!price || form.hidden) return;
  field.price.value = price;
  if (!hasPrice()) field.type.value = "limit";
  field.price.animate({ background: ["color-mix(in srgb, var(--accent) 35%, transparent)", "transparent"] }, 500);
  showTicket(series);
}

// The ladder may move between the press and the release, and the click would then be lost or land
// on another price. So a mouse selects the price as soon as it is pressed. A touch must wait for the
// click, because it may be the start of a scroll.
let pressed = null;
const priceAt = (target) => target.closest("[data-price]")?.dataset.price;
$("depth").onpointerdown = ({ target, pointerType, button }) => {
  pressed = priceAt(target);
  if (pointerType === "mouse" && !button) selectPrice(pressed);
};
$("depth").onclick = ({ target, detail }) => {
  const price = detail ? pressed : priceAt(target);
  selectPrice(price);
  if (price) form.classList.add("open");
};
$("open-ticket").onclick = () => form.classList.add("open");
$("close-ticket").onclick = () => form.classList.remove("open");
