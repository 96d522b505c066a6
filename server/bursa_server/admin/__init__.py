"""The operator's edge: HTTP on loopback, behind a token; and metrics and a health check.

An action is checked, becomes a command like any other, and is answered once it is durable. A view
reads the market only at a moment when all that it holds is durable, so it never shows what a crash
could take back. Both share the event loop with matching, so long requests work in slices.
"""
