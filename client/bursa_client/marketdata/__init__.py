"""Market data.

A `Subscriber` follows the feed and keeps the books.
"""
