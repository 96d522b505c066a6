"""The limits that keep one client from stalling or filling a process that listens on a port.

The gateway, the feed, the admin API and the bridges all accept their clients through this package.
A client is known by its source (`sources.py`), which is its IP address.

| Resource | Module | Rule |
|---|---|---|
| Connections | `listener`, `connection_limit` | The source that holds the most gives one up. |
| Memory | `send_queue`, `listener` | The client that holds the most for longest is dropped. |
| Processor time | `scheduler` | Clients take turns, and the one that has used least goes first. |
| Requests | `token_bucket` | A client that is over its rate waits or is refused. |
| Failed logins | `login_throttle` | They count only against the source that they came from. |

To serve a new protocol, subclass `Connection` (`connection.py`) and give the class to a
`TcpListener`. `PacedConnection` also makes a client's input wait for its turn, and
`StreamConnection` (`streams.py`) runs a coroutine on asyncio's streams.

This package needs only the standard library and `bursa_protocol`. Nothing in it is public.
"""
