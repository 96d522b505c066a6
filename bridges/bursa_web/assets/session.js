// This tab's login, which uses the WebSocket interface of websocket.md. The login is kept in
// sessionStorage, so it survives a reload of the page and a lost connection.

const RETRY_MS = 1000;
// The server sends a message every second, so this much silence means that the connection is dead.
const SILENCE_MS = 5000;
const MAX_FILLS = 50;
// The exchange is asked for the account's figures at most this often, and less often if they are
// many. Without a change of the portfolio it is asked only rarely, in case of a deposit.
const FIGURES_MS = 1000;
const FIGURES_MS_PER_ITEM = 20;
const IDLE_FIGURES_MS = 15000;
const MAX_FIGURES = 50;
const noFigures = () => ({ Balance: [], Position: [] });
const UNREACHABLE = "The site cannot be reached, is full, or does not allow this address (see --origin).";

export const session = {
  // One of "logged-out", "logging-in", "logged-in" and "reconnecting".
  state: "logged-out",
  // The stored login, with the fields user, token, bookmark, observe and fills, or null.
  saved: JSON.parse(sessionStorage.login ?? "null"),
  accounts: [],
  portfolio: null,
  // The latest Balance and Position messages.
  figures: noFigures(),
  // Why the last login failed or ended.
  error: "",
  onChange() {},
  onLogin() {},
  onReport() {},
};

let socket = null;
let timer = 0;
let isSynced = false;
let lastEcho = 0;
// The function that resolves each unanswered request, by the request's echo.
const pendingRequests = new Map();
// The figures that have arrived for the query in progress, or null if there is none.
let arriving = null;
let areFiguresOld = true;
let nextFiguresAt = 0;

function setState(state, error = "") {
  Object.assign(session, { state, error });
  if (state === "logged-out") Object.assign(session, { saved: null, portfolio: null, figures: noFigures(), accounts: [] });
  if (session.saved) sessionStorage.login = JSON.stringify(session.saved);
  else sessionStorage.removeItem("login");
  session.onChange();
}

function disconnect() {
  clearTimeout(timer);
  if (socket) socket.onopen = socket.onmessage = socket.onclose = null;
  socket?.close();
  socket = null;
  const text = "The connection was lost. Look at your orders before you try again.";
  for (const resolve of pendingRequests.values()) resolve({ kind: "Error", text });
  pendingRequests.clear();
}

function endSession(error) {
  disconnect();
  setState("logged-out", error);
}

function onConnectionLost() {
  if (!session.saved) return endSession(UNREACHABLE);
  disconnect();
  setState("reconnecting");
  timer = setTimeout(resume, RETRY_MS);
}

// Sends a request, and returns a promise of its answer, which may be a Rejected or an Error.
export function sendRequest(request) {
  if (socket?.readyState !== WebSocket.OPEN) return Promise.resolve({ kind: "Error", text: "Not connected, so nothing was sent." });
  socket.send(JSON.stringify({ ...request, echo: ++lastEcho }));
  return new Promise((resolve) => pendingRequests.set(lastEcho, resolve));
}

export function logIn(credentials) {
  disconnect();
  isSynced = false;
  if (!session.saved) setState("logging-in");
  const address = new URL("ws", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  socket = new WebSocket(address);
  timer = setTimeout(onConnectionLost, SILENCE_MS);
  socket.onclose = onConnectionLost;
  socket.onopen = () => socket.send(JSON.stringify({ kind: "Login", portfolio: true, echo: "login", ...credentials }));
  socket.onmessage = ({ data }) => {
    clearTimeout(timer);
    timer = setTimeout(onConnectionLost, SILENCE_MS);
    for (const message of JSON.parse(data)) if (socket) handleMessage(message, credentials);
    setState(session.state, session.error);
    refreshFigures();
  };
}

// Logs in again with the stored token, if there is one.
export function resume() {
  if (!session.saved) return;
  const { token, bookmark, observe } = session.saved;
  setState("reconnecting");
  logIn({ token, bookmark, observe });
}

export async function logOut() {
  await sendRequest({ kind: "Logout" });
  endSession("");
}

async function refreshFigures() {
  const dueAt = nextFiguresAt + (areFiguresOld ? 0 : IDLE_FIGURES_MS);
  if (arriving || (document.hidden && nextFiguresAt) || session.state !== "logged-in" || performance.now() < dueAt) return;
  const figures = (arriving = noFigures());
  areFiguresOld = false;
  const answers = await Promise.all([
    sendRequest({ kind: "Query", topic: "balances" }),
    sendRequest({ kind: "Query", topic: "all_positions" }),
  ]);
  arriving = null;
  const count = answers.reduce((sum, answer) => sum + (answer.count ?? 0), 0);
  nextFiguresAt = performance.now() + Math.max(FIGURES_MS, count * FIGURES_MS_PER_ITEM);
  if (answers[0].kind === "Done" && session.saved) session.figures = figures;
  else areFiguresOld = true;
  session.onChange();
}

function handleMessage(message, { observe = false }) {
  const { kind, echo } = message;
  if (kind === "Error" && echo === "login") {
    if (!session.saved || !(message.retry || session.saved.bookmark)) return endSession(message.text);
    // The bookmark may be too old. Only the list of fills needs it, so try again without it.
    if (!message.retry) session.saved.bookmark = "";
    return onConnectionLost();
  }
  if (kind === "LoggedOut") return echo ? endSession("") : endSession(`You were logged out: ${message.text}`);
  if (kind === "LoggedIn") {
    if (!session.saved && !observe) session.onLogin();
    session.saved = { fills: [], ...session.saved, user: message.user, token: message.token, observe };
    session.state = "logged-in";
    session.accounts = [];
    [areFiguresOld, nextFiguresAt] = [true, 0];
  }
  if (kind === "Status" && message.gateway) session.state = message.gateway === "connected" ? "logged-in" : "reconnecting";
  if (kind === "Synced") isSynced = true;
  if (kind === "Portfolio") session.portfolio = message;
  if (kind === "Portfolio" || message.bookmark) areFiguresOld = true;
  if (kind === "Balance" && !session.accounts.includes(message.account)) session.accounts.push(message.account);
  if (kind === "Filled") session.saved.fills = [message, ...session.saved.fills].slice(0, MAX_FILLS);
  if (kind === "Busted") {
    session.saved.fills = session.saved.fills.filter((fill) => fill.trade !== message.trade || fill.symbol !== message.symbol);
  }
  if (message.bookmark) session.saved.bookmark = message.bookmark;
  if (isSynced && message.bookmark) session.onReport(message);
  // A query's answer is its Done, and not the items before that.
  if (kind === "Balance" || kind === "Position") {
    if (arriving?.[kind].length < MAX_FIGURES) arriving[kind].push(message);
    return;
  }
  pendingRequests.get(echo)?.(message);
  pendingRequests.delete(echo);
}
