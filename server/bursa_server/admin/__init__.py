"""The operator's HTTP interface: actions and views, Prometheus metrics and a health check.

`http` reads a request and `routes` dispatches it. Routes under `/v1/` listen on loopback only and
need the admin token. `/health` and `/metrics` (see `metrics`) need no token.

An action changes the market. `actions` validates it, submits it to the engine as a command like any
other, and responds once that command is durable. `clock_times` resolves the times to which the
operator can move a simulated clock.

A view reads the market. `views` builds the structs in `responses`, and `attention` and
`pending_prices` find what the operator should act on. The routes under `/v1/` call them only when
the market's whole state is durable, so a view never shows anything that a crash could undo.
`/metrics` does not wait for a commit.

All of this shares the event loop with matching, so a long list of actions is processed in short
time slices. So is `margin_review`, which visits every account for the status and the metrics.

`index_monitor` reports an index price that has stopped, and `surveillance` finds doubtful trades.
"""
