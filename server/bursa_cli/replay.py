def replay() -> None:
    """Replay."""
