"""Publishes market data: the MoldUDP64 feed, retransmissions, snapshots, and the feed over TCP.

The `Publisher` sends the updates of each durable batch once, as UDP datagrams, and never waits for
a subscriber. It also keeps the latest updates in a `RetransmissionBuffer`. A subscriber that misses
a datagram asks for it again, and the publisher answers from that buffer.

A new subscriber connects to the `FeedService` over TCP. The service greets it with the feed's
address and position, and sends a snapshot of the books on request. A subscriber that cannot repair
a gap starts again in the same way. A subscriber that datagrams do not reach asks the service for a
stream instead. Its connection is then passed to the `TcpFeed`, which sends it the same datagrams
from the retransmission buffer. The service also sends past settlement prices on request.

In a server, the service is a `SnapshotService`, which reads the running market. `bursa play` uses
the same publisher and service, and takes their contents from a recording.

The feed has no login, so every service here limits its rate, its memory and the time that it takes
from matching.
"""
