// This tab's login, which uses the WebSocket interface of websocket.md.
//
// The login is kept in localStorage, so it survives a reload, an outage and a closed tab. The
// exchange lets a user trade on one connection at a time. A tab that another one replaces therefore
// goes on as an observer, and only the tab that trades writes to the storage.

const RETRY_MS = 1000;
// The exchange counts refused logins, so they are repeated rarely.
const REFUSED_RETRY_MS = 15000;
// The server sends a message every second, so this much silence means that the connection is dead.
const SILENCE_MS = 5000;
// The server refuses an order that takes longer than this to reach it.
const ORDER_LIFE_MS = 2000;
const EXPIRED = "that login has expired";
const UNREACHABLE = "The site cannot be reached, is full, or does not allow this address (see --origin).";

const stored = () => JSON.parse(localStorage.login ?? "null");

export const session = {
  // One of "logged-out", "logging-in", "logged-in" and "reconnecting".
  state: "logged-out",
  // The login, or null. It has user, token, isGuest, observe, account, bookmark and activity.
  saved: null,
  // The latest Portfolio message, or null while it is unknown.
  portfolio: null,
  // Why the last login failed or ended.
  error: "",
  get isReplaced() { return Boolean(sessionStorage.isReplaced); },
  get isObserver() { return this.isReplaced || Boolean(this.saved?.observe); },
  get canTrade() { return this.state === "logged-in" && !this.isObserver; },
  // Whether the reports from before this connection have all arrived, and whether they began at the
  // stored bookmark.
  isSynced: false,
  isReplayComplete: false,
  // Each listener is called with every message.
  listeners: [],
  onChange() {},
  onLogin() {},
};

let socket = null;
let timer = 0;
let lastEcho = 0;
// What to add to this device's clock to get the server's.
let clockOffset = 0;
// The function that resolves each unanswered request, by the request's echo.
const pendingRequests = new Map();

export function save() {
  if (session.saved && !session.isObserver && stored()?.token === session.saved.token) localStorage.login = JSON.stringify(session.saved);
  session.onChange();
}

function disconnect() {
  clearTimeout(timer);
  if (socket) socket.onopen = socket.onmessage = socket.onclose = null;
  socket?.close();
  socket = null;
  session.isSynced = false;
  for (const resolve of pendingRequests.values()) resolve({ kind: "Lost", text: "the connection was lost before an answer came" });
  pendingRequests.clear();
}

function endSession(error) {
  disconnect();
  if (stored()?.token === session.saved?.token) localStorage.removeItem("login");
  sessionStorage.removeItem("isReplaced");
  Object.assign(session, { state: "logged-out", saved: null, portfolio: null, error });
  session.onChange();
}

function retry(error = "", delay = RETRY_MS) {
  if (!session.saved) return endSession(error || UNREACHABLE);
  disconnect();
  Object.assign(session, { state: "reconnecting", error });
  timer = setTimeout(resume, delay);
  session.onChange();
}

// Sends a request, and returns a promise of its answer. That may be a Rejected, an Error if nothing
// was sent to the exchange, or a Lost if the outcome is unknown.
export function sendRequest(request) {
  if (socket?.readyState !== WebSocket.OPEN) return Promise.resolve({ kind: "Error", text: "there is no connection" });
  const deadline = ["NewOrder", "Amend"].includes(request.kind) ? Date.now() + clockOffset + ORDER_LIFE_MS : undefined;
  socket.send(JSON.stringify({ ...request, deadline, echo: ++lastEcho }));
  return new Promise((resolve) => pendingRequests.set(lastEcho, resolve));
}

export function logIn(credentials) {
  disconnect();
  session.state = session.saved ? "reconnecting" : "logging-in";
  session.isReplayComplete = Boolean(credentials.bookmark);
  const address = new URL("ws", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  socket = new WebSocket(address);
  timer = setTimeout(retry, SILENCE_MS);
  socket.onclose = () => retry();
  socket.onopen = () => socket.send(JSON.stringify({ kind: "Login", portfolio: true, echo: "login", ...credentials }));
  socket.onmessage = ({ data }) => {
    clearTimeout(timer);
    timer = setTimeout(retry, SILENCE_MS);
    const messages = JSON.parse(data);
    for (const message of messages) if (socket) handleMessage(message, credentials);
    if (messages.some((each) => each.bookmark || each.resume_at || each.kind === "Synced")) save();
    session.onChange();
  };
  session.onChange();
}

// Logs in again with the stored token, if there is one.
export function resume() {
  session.saved ??= stored();
  if (session.saved) logIn({ token: session.saved.token, bookmark: session.saved.bookmark, observe: session.isObserver });
}

// Makes this the tab that trades, and takes over what the other one has stored.
export function tradeHere() {
  sessionStorage.removeItem("isReplaced");
  session.saved = { ...(stored()?.token === session.saved.token ? stored() : session.saved), observe: false };
  resume();
}

export async function logOut() {
  await sendRequest({ kind: "Logout" });
  endSession("");
}

function handleLoginError({ text, retry: isTemporary }) {
  if (!session.saved || text === EXPIRED) return endSession(text);
  if (isTemporary) return retry();
  if (!session.saved.bookmark || !/bookmark|session|stream/.test(text)) return retry(text, REFUSED_RETRY_MS);
  // The exchange can no longer replay the reports since the bookmark.
  session.saved.bookmark = "";
  retry("", 0);
}

function handleLoggedOut({ text, echo }) {
  if (echo) return endSession("");
  if (text.startsWith("replaced") && !session.isObserver) sessionStorage.isReplaced = true;
  // If the token has ended too, the next login says so.
  retry();
}

function handleMessage(message, { observe = false, guest = false }) {
  const { kind, echo } = message;
  if (kind === "Error" && echo === "login") return handleLoginError(message);
  if (kind === "LoggedOut") return handleLoggedOut(message);
  if (kind === "LoggedIn" && !session.saved) {
    session.saved = { user: message.user, token: message.token, isGuest: guest, observe, activity: [] };
    session.state = "reconnecting";
    localStorage.login = JSON.stringify(session.saved);
    if (!observe) session.onLogin();
  }
  if (kind === "Status") clockOffset = message.server_time - Date.now();
  if (kind === "Status" && session.isSynced) session.state = message.gateway === "connected" ? "logged-in" : "reconnecting";
  if (kind === "Synced") Object.assign(session, { isSynced: true, state: "logged-in", error: "" });
  if (kind === "Portfolio") session.portfolio = message;
  if (message.bookmark || message.resume_at) session.saved.bookmark = message.bookmark ?? message.resume_at;
  for (const listener of session.listeners) listener(message);
  // A query's answer is its Done, and not the items before that.
  if (["Balance", "Position", "Fees"].includes(kind)) return;
  pendingRequests.get(echo)?.(message);
  pendingRequests.delete(echo);
}

addEventListener("offline", () => session.saved && retry());
// Another tab has logged in.
addEventListener("storage", () => {
  if (session.state !== "logged-out" || !stored()) return;
  sessionStorage.isReplaced = true;
  resume();
});
