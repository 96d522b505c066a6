"""Commands that drive a market for you. Each reads its options, and calls its own package."""
