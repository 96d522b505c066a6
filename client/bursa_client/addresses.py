"""Where an exchange is: one address, standbys to try in turn, and partitions."""

from collections.abc import Sequence

from bursa_protocol import Address

Addresses = str | Sequence[str]


def partitions(addresses: Addresses) -> list[list[Address]]:
    """In a string, `,` parts one partition's addresses and `;` parts partitions.

    A sequence is one partition's addresses.
    """
    text = addresses if isinstance(addresses, str) else ",".join(addresses)
    return [[Address.parse(each) for each in group.split(",")] for group in text.split(";")]
