"""The commands that run a bridge for software that uses another protocol, such as `bursa fix`.

Each command only reads its options and starts the bridge. The bridge itself is a separate package,
which reaches the exchange through the client library.
"""
