"""Commands on an exchange's own directory: make it, serve it, verify it and archive it."""
