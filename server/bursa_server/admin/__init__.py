"""The operator's edge: HTTP on loopback, behind a token; and metrics and a health check."""
