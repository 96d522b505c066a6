"""The WebSocket interface, which offers market data and trading as JSON. See websocket.md.

`connection.py` accepts WebSockets and handles each one's requests, one at a time. `requests.py`
defines what a client may send. A `Subscribe` request goes to `subscriptions.py`, which sends a
snapshot of each book (`snapshot.py`) and then the feed's updates. A trading request goes to the
connection's `WebTradingSession` (`trading_session.py`), which wraps an ordinary session of the
client library. `logins.py` opens those sessions, and `grants.py` keeps their tokens. `history.py`
reads pages of a user's earlier reports.

Everything that goes to a client is turned into JSON by `encoding.py` and put in the connection's
send queue (`frames.py`). One task for each connection writes that queue to the socket.
"""
