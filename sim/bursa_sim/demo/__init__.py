"""A whole market on a fast clock: the real server, traders over TCP, and a subscriber."""
