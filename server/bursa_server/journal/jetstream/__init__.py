"""The replicated journal, on NATS JetStream. Only this package imports `nats`."""
