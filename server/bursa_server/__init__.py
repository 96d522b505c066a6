"""The exchange server. Nothing in this package is public: use the `bursa` command."""

__all__: list[str] = []
