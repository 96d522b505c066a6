"""Sends recorded order flow through a throw-away exchange."""
