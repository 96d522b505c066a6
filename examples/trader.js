// Buys one contract at the best offer through `bursa web DIR --trading`. See docs/reference/websocket.md.
//
//     BURSA_PASSWORD=... node trader.js ws://127.0.0.1:7180/ws demo1 TEL08JUN
//
// It needs Node.js 22, or 20.10 with --experimental-websocket.

const [address, user, symbol] = process.argv.slice(2);
const socket = new WebSocket(address);
const send = (request) => socket.send(JSON.stringify(request));
let hasOrdered = false;

function finish(text, status) {
  console.log(text);
  process.exit(status);
}

function onMessage(message) {
  switch (message.kind) {
    case "Synced":
      return send({ kind: "Subscribe", symbols: [symbol], depth: 1 });
    case "Depth":
      if (hasOrdered || !message.asks.length) return;
      hasOrdered = true;
      return send({ kind: "NewOrder", symbol, side: "buy", qty: 1, price: message.asks[0][0], tif: "ioc" });
    case "Filled":
      return finish(`Bought ${message.qty} ${symbol} at ${message.price}`, 0);
    case "Cancelled":
      return finish("Somebody else was quicker", 1);
    case "Rejected":
    case "Error":
    case "LoggedOut":
      return finish(message.text, 1);
  }
}

socket.onopen = () => send({ kind: "Login", user, password: process.env.BURSA_PASSWORD });
socket.onmessage = ({ data }) => JSON.parse(data).forEach(onMessage);
socket.onerror = socket.onclose = () => finish(`No connection to ${address}`, 1);
