// Asks the exchange for the figures that only it calculates: balances, positions and fees.

import { sendRequest, session } from "./session.js";

// The least time between two queries after a report, after a move of the mark price, and otherwise
// in case of a deposit. With many accounts or positions, they are further apart.
const AFTER_REPORT_MS = 300;
const AFTER_PRICE_MS = 1000;
const IDLE_MS = 15000;
const MS_PER_ITEM = 20;

// The latest Balance and Position messages, or null while they are unknown. `fees` holds the Fees
// messages of `symbol`.
export const money = { balances: null, positions: null, fees: [], symbol: "" };

// The items that have arrived for the queries in progress, or null if there are none.
let arriving = null;
let queriedAt = -Infinity;
let pauseMs = 0;
let timer = 0;
let token = "";
let feesSymbol = "";

// Makes the queries if they are due. `symbol` is the one whose fees are needed, or empty.
export async function refreshMoney(symbol) {
  clearTimeout(timer);
  if (token !== session.saved?.token) {
    token = session.saved?.token;
    Object.assign(money, { balances: null, positions: null, fees: [], symbol: "" });
  }
  if (arriving || session.state !== "logged-in") return;
  const count = (money.balances?.length ?? 0) + (money.positions?.length ?? 0);
  const wait = queriedAt + Math.max(symbol === feesSymbol ? pauseMs : AFTER_REPORT_MS, count * MS_PER_ITEM) - performance.now();
  if (wait > 0) return void (timer = setTimeout(session.onChange, wait));
  const needsFees = symbol && (symbol !== money.symbol || pauseMs === IDLE_MS);
  const items = (arriving = { Balance: [], Position: [], Fees: [] });
  [pauseMs, feesSymbol] = [IDLE_MS, symbol];
  const queries = [{ topic: "balances" }, { topic: "all_positions" }, ...(needsFees ? [{ topic: "fees", symbol }] : [])];
  const answers = await Promise.all(queries.map((query) => sendRequest({ kind: "Query", ...query })));
  [arriving, queriedAt] = [null, performance.now()];
  if (answers.slice(0, 2).every(({ kind }) => kind === "Done")) Object.assign(money, { balances: items.Balance, positions: items.Position });
  else pauseMs = AFTER_PRICE_MS;
  if (needsFees) Object.assign(money, { fees: items.Fees, symbol });
  session.onChange();
}

session.listeners.push((message) => {
  arriving?.[message.kind]?.push(message);
  if (message.kind === "Portfolio") pauseMs = Math.min(pauseMs, AFTER_PRICE_MS);
  if (message.bookmark) pauseMs = AFTER_REPORT_MS;
});
