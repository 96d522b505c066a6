"""Recordings of the market data feed.

`recorder` follows a feed as a subscriber does, and writes it to a file instead of building books.
`file_format` defines that file, and programs read it through the `FeedRecording` in `reader`.
`book_snapshot` turns books back into a snapshot, so that `bursa play` can serve one from any point.
"""
