"""Reads the files that bring prices from outside: closes, spot trades and the bank's rates."""
