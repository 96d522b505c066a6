"""A replicated exchange on one machine: real NATS nodes and `bursa serve` processes."""
