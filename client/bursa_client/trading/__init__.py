"""Order entry: the session, its connections to the gateways, and its portfolio.

`Session` is the public interface. It gives each request to its `Router`, which numbers the request
and chooses the partition that trades the symbol. Each partition has a `PartitionConnection`, which
logs in, reconnects and fails over to a standby, so that the user sees one unbroken stream of
reports across connections and trading days. A `GatewayTransport` is one of its TCP connections.

A request leaves through the connection's `RequestSender`, and the program gets a `Pending` that it
can await. While the connection is down, requests wait in a `RequestBacklog`. When it is back, a
`Pacer` releases them no faster than the user's rate limit.

Reports arrive at the connection's `ReportHandler`. It applies each report to the
`PortfolioTracker`, resolves the `Pending` that the report answers, and passes the report to the
program. The public `Portfolio` combines the trackers of all partitions.

No request is executed twice. After a login the server replays the reports that the client has
missed, and then sends a heartbeat. A request that is still unanswered at that heartbeat never
reached the market, and only such requests are sent again.

In this folder, a `session` that is a string names one trading day's stream of reports, as in
SoupBinTCP. A session and a sequence number together are a position in the stream.
"""
