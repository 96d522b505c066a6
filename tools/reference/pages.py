"""Fills in the generated regions of the reference pages."""

import re
from pathlib import Path
from typing import Final

from bursa_protocol import Report, Request, SettlementRecord
from bursa_protocol.marketdata import FeedMessage
from bursa_server.config import tables
from bursa_server.market.inputs import settings
from tools.reference import structs
from tools.reference.commands import commands
from tools.reference.descriptions import REFERENCE, GenerationError

_END: Final = "<!-- end generated -->"


def _regions() -> dict[str, dict[str, str]]:
    """Returns the text of every region, by its page and its name."""
    return {
        "actions.md": {"actions": structs.operator_actions()},
        "commands.md": {"commands": commands()},
        "configuration.md": {
            "gateway": structs.keys(tables.GatewayConfig),
            "feed": structs.keys(tables.FeedConfig),
            "admin": structs.keys(tables.AdminConfig),
            "journal": structs.keys(tables.JournalConfig),
            "jetstream": structs.keys(tables.JetStreamConfig),
            "market": structs.keys(tables.MarketConfig),
            "products": structs.keys(settings.ProductSpec),
            "ticks": structs.keys(settings.Band),
            "fees": structs.keys(settings.FeeSpec),
            "accounts": structs.keys(settings.AccountSpec),
            "users": structs.keys(settings.UserSpec),
        },
        "messages.md": {
            "requests": structs.messages(Request),
            "reports": structs.messages(Report),
            "updates": structs.messages(FeedMessage | SettlementRecord),
            "codes": structs.codes(),
        },
        "protocol.md": {"disconnect reasons": structs.disconnect_reasons()},
        "scripts.md": {"order terms": structs.order_terms()},
    }


def stale_pages(folder: Path = REFERENCE) -> dict[Path, str]:
    """Returns the new text of each page that differs from the code."""
    stale = {}
    for name, regions in _regions().items():
        old = new = (folder / name).read_text("utf-8")
        for region, text in regions.items():
            start = f"<!-- generated: {region} -->"
            # A region never extends over another marker, so a lost end cannot swallow any prose.
            found = re.search(rf"{start}((?:(?!<!--).)*){_END}", new, re.DOTALL)
            if not found:
                raise GenerationError(f"{name} needs the line {start}, followed by {_END}.")
            new = f"{new[: found.start(1)]}\n\n{text}\n\n{new[found.end(1) :]}"
        if new != old:
            stale[folder / name] = new
    return stale
