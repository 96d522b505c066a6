def demo() -> None:
    """Run a trading day."""
