"""The market-data edge: MoldUDP64, its retransmissions, and snapshots for late joiners."""
