"""The order-entry gateway, which speaks SoupBinTCP over TCP or TLS.

The `Gateway` accepts sockets and creates a `ClientConnection` for each. Once the `Authenticator`
has checked the login, the connection passes its packets to its user's `RequestIntake`. The intake
decodes them (decoding.py and fast_decoder.py), enforces the rate limit, and submits them to the
engine. It takes only a limited number for each commit. If more are waiting, the socket is not read,
and TCP's flow control slows the client down. A request that is malformed or over the rate limit is
replaced by a refusal (refusals.py). A read-only connection has an `ObserverIntake` instead, which
answers queries. The intake also counts the requests, for the operator (activity.py).

In the other direction, the engine gives the gateway each batch once it is durable, and the gateway
writes the reports to the users who are connected. Every report is also kept in its user's stored
stream. A client that is slow or disconnected catches up from there, so it costs no memory.
"""
