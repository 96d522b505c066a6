"""The JSON interface: docs/websocket.md.

A `connection` reads `requests` one at a time. It gives those for the feed to `subscriptions`, which
begin with a `picture`, and the rest to its `trader`, which is an ordinary session of the client
library, opened by `logins` behind a throttle. All of them put what they have to say, in its JSON
`forms`, in its `outbox`.
"""
