"""Market data: the subscriber, the handling of the feed, and the books.

`Subscriber` is the public interface. It has a `FeedHandler` for each partition. The handler first
connects to the server's snapshot service with a `SnapshotClient`. The service's greeting says where
the feed is sent and how far it has got, and a snapshot gives the state of the books at one position
in the feed. A position is a session, which is a trading day, and a sequence number.

The feed then arrives as MoldUDP64 datagrams on the `FeedSockets`. A `Sequencer` puts the datagrams
in order and works out what is missing, and the handler asks the server to retransmit that. If a gap
cannot be repaired, the handler takes a new snapshot. If no datagrams arrive at all, it reads the
same feed over TCP. The books are marked as stale whenever they may be wrong.

A `BookBuilder` applies the ordered updates to a `Book` for each series and a `SpreadBook` for each
spread. Both inherit from `Depth`, which keeps the orders in `BookLevels`. The builder holds back an
event until it is whole. It and the books have no I/O, so backtests use them without a network.
"""
