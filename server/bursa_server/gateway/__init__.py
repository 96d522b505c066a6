"""The order-entry edge: SoupBinTCP over TCP or TLS."""
