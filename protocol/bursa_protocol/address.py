"""Network addresses as people write them."""

from typing import NamedTuple, Self


class Address(NamedTuple):
    """A host and a port. `str` gives the form that `parse` reads."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads `host:port`, or `[host]:port` for IPv6. Raises ValueError for anything else."""
        host, _, port = text.strip().rpartition(":")
        if not host or not (port.isascii() and port.isdigit()) or int(port) > 65535:
            raise ValueError(f"{text!r} is not an address: write it as host:port")
        return cls(host.strip("[]"), int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
