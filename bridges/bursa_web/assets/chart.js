// Draws the chart of candles and volume as SVG.

import { $, html, patch, svg } from "./dom.js";
import { smallestStep, toText, toUnits } from "./figures.js";

const TIME_AXIS_PX = 24;
const NARROWEST_BAR_PX = 6;
const WIDEST_BAR_PX = 22;
const LABEL_GAP_PX = 64;

// Returns about `count` or fewer round prices between `low` and `high`, for the grid lines.
function gridPrices(low, high, decimals, count) {
  let step = smallestStep(decimals);
  for (let i = 0; (high - low) / step > count; i++) step *= [2, 2.5, 2][i % 3];
  const prices = [];
  for (let units = Math.ceil(low / step) * step; units <= high; units += step) prices.push(units);
  return prices;
}

// Chooses the bars that fit, and returns them with the chart's dimensions. Its functions `x` and
// `y` convert a bar's index and a price to pixels.
function layOut(rows, series, width, height) {
  const right = width - 18 - 7.5 * rows.at(-1)[5].length;
  const bars = rows
    .slice(-Math.max(1, Math.floor(right / NARROWEST_BAR_PX)))
    .map(([day, time, open, high, low, close, volume]) => ({ day, time, open, high, low, close, volume }));
  const decimals = (bars[0].close.split(".")[1] ?? "").length;
  const prices = bars.flatMap((bar) => [toUnits(bar.low), toUnits(bar.high)]);
  if (series.previous) prices.push(toUnits(series.previous));
  const [minPrice, maxPrice] = [Math.min(...prices), Math.max(...prices)];
  const margin = (maxPrice - minPrice) / 14 || Math.max(Math.abs(maxPrice) / 200, smallestStep(decimals));
  const [low, high] = [minPrice - margin, maxPrice + margin];
  const floor = height - TIME_AXIS_PX;
  const bottom = floor * 0.8;
  const barSpacing = Math.min(WIDEST_BAR_PX, (right - 6) / bars.length);
  return {
    bars, decimals, low, high, right, floor, bottom, barSpacing, width,
    x: (index) => Math.round(right - 6 - (bars.length - index - 0.5) * barSpacing) + 0.5,
    y: (units) => Math.round(((high - units) / (high - low)) * bottom) + 0.5,
  };
}

function priceAxis({ bars, low, high, decimals, right, bottom, y }) {
  const lastY = y(toUnits(bars.at(-1).close));
  return gridPrices(low, high, decimals, bottom / 36).flatMap((units) => [
    svg("path", { class: "grid", d: `M0 ${y(units)}H${right}` }),
    Math.abs(y(units) - lastY) < 16 || y(units) < 6
      ? null
      : svg("text", { x: right + 8, y: y(units) + 4 }, toText(units, decimals)),
  ]);
}

// Labels the start of each day first, and then adds round times wherever there is room.
function timeAxis({ bars, floor, right, barSpacing, x }) {
  const marks = [];
  const taken = [];
  const label = (index, text, className) => {
    const at = x(index);
    if (at < 20 || at > right - 8 || taken.some((other) => Math.abs(other - at) < LABEL_GAP_PX)) return;
    taken.push(at);
    marks.push(svg("text", { class: className, x: at, y: floor + 17 }, text));
  };
  bars.forEach((bar, index) => {
    if (index && bar.day === bars[index - 1].day) return;
    if (index) marks.push(svg("path", { class: "day-divider", d: `M${x(index) - Math.round(barSpacing / 2)} 0V${floor}` }));
    label(index, bar.day, "time-label day");
  });
  for (const round of [/00$/, /30$/, /[05]$/]) {
    bars.forEach((bar, index) => round.test(bar.time) && label(index, bar.time, "time-label"));
  }
  return marks;
}

const trendOf = (bar) => (toUnits(bar.close) < toUnits(bar.open) ? "down" : "up");

function candles({ bars, barSpacing, floor, bottom, x, y }) {
  const half = Math.max(1, Math.floor(barSpacing * 0.32)) + 0.5;
  const maxVolume = Math.max(...bars.map((bar) => bar.volume));
  return bars.map((bar, index) => {
    const [open, high, low, close] = [bar.open, bar.high, bar.low, bar.close].map((p) => y(toUnits(p)));
    const column = { x: x(index) - half, width: 2 * half };
    const volume = Math.max(1, (bar.volume / maxVolume) * (floor - bottom - 6));
    return svg("g", { class: `candle ${trendOf(bar)}` },
      svg("path", { d: `M${x(index)} ${high}V${low}` }),
      svg("rect", { ...column, y: Math.min(open, close) - 1, height: Math.abs(open - close) + 2 }),
      svg("rect", { ...column, class: "volume", y: floor - volume, height: volume }));
  });
}

// Marks the previous settlement price and the last price.
function markers({ bars, right, width, y }, series) {
  const last = bars.at(-1);
  const lastY = y(toUnits(last.close));
  const previousY = series.previous && y(toUnits(series.previous));
  const isCrowdedAbove = y(toUnits(bars[Math.min(8, bars.length - 1)].close)) < previousY;
  return [
    previousY && svg("g", { class: "previous" },
      svg("path", { d: `M0 ${previousY}H${right}` }),
      svg("text", { x: 2, y: previousY + (isCrowdedAbove ? 14 : -5) }, `Previous ${series.previous}`)),
    svg("g", { class: `tag ${trendOf(last)}` },
      svg("rect", { x: right + 2, y: lastY - 10, width: width - right - 2, height: 20, rx: 4 }),
      svg("text", { x: right + 8, y: lastY + 4 }, last.close)),
  ];
}

function readout(bar) {
  const figures = { O: bar.open, H: bar.high, L: bar.low, C: bar.close, Vol: bar.volume };
  return [
    html("span", {}, `${bar.day} ${bar.time}`),
    ...Object.entries(figures).map(([name, value]) => html("span", {}, `${name} `, html("b", {}, value))),
  ];
}

// Draws the chart, and shows the figures of the bar at `pointerX`. Null selects the latest bar.
export function drawChart(rows, series, pointerX) {
  const { clientWidth: width, clientHeight: height } = $("plot");
  if (!rows.length) {
    patch($("readout"));
    patch($("chart"), svg("text", { class: "time-label", x: width / 2, y: height / 2 }, "The chart starts with the next trade."));
    return;
  }
  const layout = layOut(rows, series, width, height);
  const picked = pointerX === null ? -1 : layout.bars.findIndex((_, i) => pointerX < layout.x(i) + layout.barSpacing / 2);
  patch($("readout"), readout(layout.bars.at(picked)));
  patch($("chart"),
    svg("g", {}, priceAxis(layout)),
    svg("g", {}, timeAxis(layout)),
    svg("g", {}, candles(layout)),
    markers(layout, series),
    picked < 0 ? null : svg("path", { class: "cursor", d: `M${layout.x(picked)} 0V${layout.floor}` }));
}
