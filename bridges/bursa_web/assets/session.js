// The tab's login, over the WebSocket of docs/websocket.md. It outlasts a reload and a lost link.

const RETRY_MS = 1000;
// The server sends something every second.
const SILENCE_MS = 5000;
const KEPT_FILLS = 50;
const UNREACHABLE = "The site cannot be reached, is full, or does not allow this address (see --origin).";

export const session = {
  // "out", "joining", "in", or "away" while it cannot reach the exchange.
  state: "out",
  // What is stored: user, token, bookmark, observe and fills.
  saved: JSON.parse(sessionStorage.login ?? "null"),
  accounts: [],
  portfolio: null,
  // Why the last login failed or ended.
  trouble: "",
  onChange() {},
  onLogin() {},
  onReport() {},
};

let socket = null;
let timer = 0;
let isSynced = false;
let lastEcho = 0;
const waiting = new Map();

function become(state, trouble = "") {
  Object.assign(session, { state, trouble });
  if (state === "out") Object.assign(session, { saved: null, portfolio: null, accounts: [] });
  if (session.saved) sessionStorage.login = JSON.stringify(session.saved);
  else sessionStorage.removeItem("login");
  session.onChange();
}

function hangUp() {
  clearTimeout(timer);
  if (socket) socket.onopen = socket.onmessage = socket.onclose = null;
  socket?.close();
  socket = null;
  const text = "The connection was lost. Look at your orders before you try again.";
  for (const resolve of waiting.values()) resolve({ kind: "Error", text });
  waiting.clear();
}

function end(trouble) {
  hangUp();
  become("out", trouble);
}

function lost() {
  if (!session.saved) return end(UNREACHABLE);
  hangUp();
  become("away");
  timer = setTimeout(resume, RETRY_MS);
}

// Gives the answer, which may be a Rejected or an Error.
export function ask(request) {
  if (socket?.readyState !== WebSocket.OPEN) return Promise.resolve({ kind: "Error", text: "Not connected, so nothing was sent." });
  socket.send(JSON.stringify({ ...request, echo: ++lastEcho }));
  return new Promise((resolve) => waiting.set(lastEcho, resolve));
}

export function logIn(credentials) {
  hangUp();
  isSynced = false;
  if (!session.saved) become("joining");
  const address = new URL("ws", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  socket = new WebSocket(address);
  timer = setTimeout(lost, SILENCE_MS);
  socket.onclose = lost;
  socket.onopen = () => socket.send(JSON.stringify({ kind: "Login", portfolio: true, echo: "login", ...credentials }));
  socket.onmessage = ({ data }) => {
    clearTimeout(timer);
    timer = setTimeout(lost, SILENCE_MS);
    for (const message of JSON.parse(data)) if (socket) hear(message, credentials);
    become(session.state, session.trouble);
  };
}

export function resume() {
  if (!session.saved) return;
  const { token, bookmark, observe } = session.saved;
  become("away");
  logIn({ token, bookmark, observe });
}

export async function logOut() {
  await ask({ kind: "Logout" });
  end("");
}

function hear(message, { observe = false }) {
  const { kind, echo } = message;
  if (kind === "Error" && echo === "login") {
    if (!session.saved || !(message.retry || session.saved.bookmark)) return end(message.text);
    // The bookmark may be too old. Only the list of fills needs it.
    if (!message.retry) session.saved.bookmark = "";
    return lost();
  }
  if (kind === "LoggedOut") return echo ? end("") : end(`You were logged out: ${message.text}`);
  if (kind === "LoggedIn") {
    if (!session.saved && !observe) session.onLogin();
    session.saved = { fills: [], ...session.saved, user: message.user, token: message.token, observe };
    session.state = "in";
    session.accounts = [];
    ask({ kind: "Query", topic: "balances" });
  }
  if (kind === "Status" && message.gateway) session.state = message.gateway === "connected" ? "in" : "away";
  if (kind === "Synced") isSynced = true;
  if (kind === "Portfolio") session.portfolio = message;
  if (kind === "Balance" && !session.accounts.includes(message.account)) session.accounts.push(message.account);
  if (kind === "Filled") session.saved.fills = [message, ...session.saved.fills].slice(0, KEPT_FILLS);
  if (kind === "Busted") {
    session.saved.fills = session.saved.fills.filter((fill) => fill.trade !== message.trade || fill.symbol !== message.symbol);
  }
  if (message.bookmark) session.saved.bookmark = message.bookmark;
  if (isSynced && message.bookmark) session.onReport(message);
  waiting.get(echo)?.(message);
  waiting.delete(echo);
}
