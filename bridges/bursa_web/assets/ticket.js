// The order ticket. Only its Buy and Sell buttons send an order, and each says what it would send.

import { placeOrder } from "./activity.js";
import { confirm } from "./dialog.js";
import { $, html, patch } from "./dom.js";
import { NumberField } from "./fields.js";
import { grouped } from "./figures.js";
import { market } from "./market.js";
import { money } from "./money.js";
import { describe, doubtsAbout, estimate, termsOf } from "./orders.js";
import { save, session } from "./session.js";

// The order type and the times in force that a spread accepts.
const SPREAD_OPTIONS = ["limit", "day", "ioc"];
const form = $("ticket");
const control = form.elements;
const getSeries = () => market.series;
const qty = new NumberField("qty", "Quantity", "quantity", getSeries);
const price = new NumberField("price", "Price", "price", getSeries);
const stop = new NumberField("stop", "Trigger", "trigger", getSeries);
let symbol = "";
// The field of a stop-limit order that a click in the depth fills in.
let focusedPrice = stop;

const hasPrice = () => control.type.value.endsWith("limit");
const hasStop = () => control.type.value.startsWith("stop");

function startSeries(series) {
  symbol = series.symbol;
  control.reduce_only.checked = false;
  control.reduce_only.disabled = Boolean(series.legs);
  // A spread takes only plain limit orders, and its price may need a minus sign.
  for (const select of [control.type, control.tif]) {
    for (const option of select.options) option.disabled = Boolean(series.legs) && !SPREAD_OPTIONS.includes(option.value);
    if (select.selectedOptions[0].disabled) select.selectedIndex = 0;
  }
  price.input.inputMode = series.legs ? "text" : "decimal";
  qty.set(1);
  stop.set("");
  price.set(series.last ?? series.bid ?? series.ask ?? series.reference ?? "");
}

// The chosen account is stored with the login, and is never replaced without the user's choice.
function showAccounts() {
  const names = [...new Set(money.balances?.map(({ account }) => account))];
  session.saved.account ??= names[0];
  const { account } = session.saved;
  const all = account && !names.includes(account) ? [account, ...names] : names;
  patch(control.account, all.map((name) => html("option", { value: name }, name)));
  control.account.value = account;
  control.account.closest(".field").hidden = all.length < 2;
}

// Returns the order that the form describes, without its side, or null if it is not complete.
function readOrder() {
  const order = { symbol, qty: qty.read(), tif: control.tif.value, account: session.saved.account };
  const prices = [price.read(hasPrice()), stop.read(hasStop())];
  Object.assign(order, hasPrice() ? { price: prices[0] } : { type: "market" }, hasStop() && { stop: prices[1] });
  if (control.reduce_only.checked) order.reduce_only = true;
  return Object.values(order).includes(undefined) ? null : order;
}

export function showTicket() {
  const { series } = market;
  form.hidden = $("open-ticket").hidden = !series || !session.saved || session.isObserver;
  if (form.hidden) return;
  if (series.symbol !== symbol) startSeries(series);
  patch($("ticket-symbol"), symbol);
  showAccounts();
  price.element.hidden = !hasPrice();
  stop.element.hidden = !hasStop();
  const order = readOrder();
  const costs = ["buy", "sell"].map((side) => {
    control[side].disabled = !order || !session.canTrade;
    patch(control[side].lastElementChild, order ? termsOf({ ...order, side }) : "");
    return order ? estimate({ ...order, side }, series) : {};
  });
  const rows = { value: `Value, ${market.status.currency}`, fee: "Fee as taker", margin: "Added margin" };
  patch($("costs"), Object.entries(rows).map(([key, name]) =>
    html("tr", {}, html("th", { class: "text" }, name), costs.map((cost) => html("td", {}, grouped(cost[key] ?? "–"))))));
}

async function sendOrder(side) {
  const order = { ...readOrder(), side };
  const { most } = estimate(order, market.series);
  const doubts = doubtsAbout(order);
  if (doubts.length && !(await confirm("Check this order", "Send", [describe(order)], doubts))) return;
  placeOrder(order, most < order.qty ? `The available margin covers a quantity of about ${grouped(most)}.` : "");
}

// A price from the depth never makes an order trade sooner than its type did.
function selectPrice(text) {
  if (!text || form.hidden) return;
  if (control.type.value === "market") control.type.value = "limit";
  const field = !hasStop() ? price : hasPrice() ? focusedPrice : stop;
  field.set(text);
  field.input.animate({ background: ["color-mix(in srgb, var(--accent) 35%, transparent)", "transparent"] }, 500);
}

$("numbers").replaceWith(qty.element, price.element, stop.element);
$("problems").append(qty.problem, price.problem, stop.problem);
for (const field of [price, stop]) field.input.onfocus = () => { focusedPrice = field; };
form.onsubmit = (event) => event.preventDefault();
form.oninput = ({ target }) => {
  if (target === control.account) {
    session.saved.account = target.value;
    save();
  }
  showTicket();
};
// The second click of a double click sends nothing, because the first may have opened the ticket
// under the pointer.
for (const side of ["buy", "sell"]) control[side].onclick = ({ detail }) => detail < 2 && sendOrder(side);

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
  const text = detail ? pressed : priceAt(target);
  selectPrice(text);
  if (text) form.classList.add("open");
};
$("open-ticket").onclick = () => {
  form.classList.add("open");
  control.type.focus();
};
$("close-ticket").onclick = () => form.classList.remove("open");
