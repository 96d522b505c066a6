"""FIX's session layer, with no I/O. See fix.md#the-session.

Each connection has one `FixSession`. The connection gives it the received bytes and the elapsed
time. The session returns the client's application messages, once each and in order, and it appends
whatever must be sent to its `output` list.

`states` has the session's states and their legal transitions. `checks` validates logons and
headers. `output` defines the items of the output list, and builds the answer to a resend request.
`delivery` tracks which messages the client is known to have received.
"""
