// The fields for quantities and prices, in the ticket and in the dialogs. They are text fields, so
// the browser neither reinterprets a comma nor reacts to the mouse wheel.

import { html, patch } from "./dom.js";
import { nextTick } from "./figures.js";
import { readPrice, readQuantity } from "./numbers.js";

export class NumberField {
  // `getSeries` returns the overview's row of the series. `name` is "quantity" or a kind of price.
  constructor(id, label, name, getSeries) {
    Object.assign(this, { name, getSeries });
    const step = (sign, text, word) => html("button", { type: "button", tabindex: -1, "data-sign": sign, "aria-label": `${word} ${name}` }, text);
    this.input = html("input", { id, inputmode: "decimal", maxlength: 40, "aria-describedby": `${id}-problem` });
    this.element = html("div", { class: "field" },
      html("label", { for: id }, label),
      html("span", { class: "stepper" }, step(-1, "−", "Lower"), this.input, step(1, "+", "Raise")));
    this.problem = html("p", { id: `${id}-problem`, class: "problem", role: "alert" });
    this.element.onclick = ({ target }) => target.dataset.sign && this.step(Number(target.dataset.sign));
    this.input.onkeydown = (event) => {
      const sign = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      if (!sign) return;
      event.preventDefault();
      this.step(sign);
    };
    this.problem.onclick = ({ target }) => {
      if (!target.value) return;
      this.set(target.value);
      this.input.focus({ preventScroll: true });
    };
  }

  set(text) {
    this.input.value = text;
    // A value that the page or the user picked needs no second question.
    this.chosen = String(text);
    this.input.dispatchEvent(new Event("input", { bubbles: true }));
  }

  get isEmpty() {
    return !this.input.value.trim();
  }

  // Returns the value, or shows what is wrong and returns undefined.
  read(isNeeded = true) {
    const { value, problem, choices } = this.parse();
    const isWrong = isNeeded && Boolean(problem);
    this.input.ariaInvalid = isWrong && !this.isEmpty;
    patch(this.problem, isWrong ? [problem, ...choices.map((each) => html("button", { type: "button", class: "quiet", value: each }, each))] : []);
    return value;
  }

  parse() {
    // A fourth decimal cannot be taken for a group of thousands.
    const text = this.input.value + (this.input.value === this.chosen && this.chosen.includes(".") ? "0000" : "");
    return this.name === "quantity" ? readQuantity(text, this.getSeries().max_qty) : readPrice(text, this.name, this.getSeries());
  }

  step(sign) {
    const series = this.getSeries();
    const { value } = this.parse();
    if (this.name === "quantity") return this.set(Math.min(Math.max((value ?? 0) + sign, 1), series.max_qty));
    const from = value ?? series.last ?? series.mark ?? series.reference;
    if (from) this.set(nextTick(from, sign, series));
  }
}
