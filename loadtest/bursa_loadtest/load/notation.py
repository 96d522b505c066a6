"""Reads rates, stages and mixes as the command line gives them. Errors are ValueErrors."""

import re
from dataclasses import replace
from typing import Any, Final

from bursa_loadtest.load.plan import MIXES, LoadStage, RequestMix

MAX_STAGES: Final = 100
MAX_RESTING: Final = 5_000_000
_NUMBER: Final = r"[0-9]{1,9}(?:\.[0-9]{1,9})?"
_PERCENTAGES: Final = ("marketable", "amend")
# The highest value of each of a mix's whole numbers.
_COUNTS: Final = {"resting": MAX_RESTING, "levels": 10_000, "max_qty": 1_000_000}
_FLAGS: Final = {"yes": True, "true": True, "no": False, "false": False}


def parse_rate(text: str) -> int:
    """Reads a rate such as 500 or 20k. `max` becomes 0, which means as fast as possible."""
    match = re.fullmatch(r"max|([1-9][0-9]{0,6})(k?)", _plain(text))
    if match is None:
        raise ValueError(f"{text.strip()!r} is not like 500, 20k or max")
    return int(match[1] or 0) * (1000 if match[2] else 1)


def parse_rates(text: str) -> list[int]:
    return [parse_rate(item) for item in text.split(",")]


def parse_rate_range(text: str) -> tuple[int, int]:
    """Reads two rates such as 1k-200k."""
    rates = [parse_rate(item) for item in text.split("-")]
    if len(rates) != 2 or not 0 < rates[0] < rates[1]:
        raise ValueError(f"{text!r} is not a lower and a higher rate, as in 1k-200k")
    return rates[0], rates[1]


def parse_min_rate(text: str) -> tuple[int | None, float | None]:
    """Reads either a rate such as 20k, or a percentage such as 95%. The other result is None."""
    if match := re.fullmatch(f"({_NUMBER})%", _plain(text)):
        return None, float(match[1])
    if _plain(text) == "max" or "%" in text:
        raise ValueError(f"{text!r} is not like 500, 20k or 95%")
    return parse_rate(text), None


def parse_stages(text: str) -> list[LoadStage]:
    """Reads a list of rates and times, such as 20k:2s,2k:30s."""
    stages = []
    for item in _plain(text).split(","):
        if not (match := re.fullmatch(f"(.+):({_NUMBER})s?", item)):
            raise ValueError(f"{item!r} is not a rate and its seconds, as in 20k:2s")
        stages.append(LoadStage(parse_rate(match[1]), float(match[2])))
    if min(stage.seconds for stage in stages) < 0.1 or sum(s.seconds for s in stages) > 3600:
        raise ValueError("a stage lasts at least 0.1 seconds, and all together at most 3,600")
    if len(stages) > MAX_STAGES:
        raise ValueError(f"a run has at most {MAX_STAGES} stages")
    return stages


def parse_mix(text: str) -> RequestMix:
    """Reads a mix's name, settings such as `marketable=10,amend=60`, or a name and settings."""
    items = _plain(text).split(",")
    mix = MIXES[items.pop(0) if items[0] in MIXES else "standard"]
    mix = replace(mix, **dict(map(_parse_setting, items)))
    if 2 * mix.marketable + mix.amend > 1 or mix.amend > 0.99:
        raise ValueError(
            "each marketable order needs a passive one to trade with, so twice marketable plus "
            "amend must be at most 100, and amend at most 99"
        )
    return mix


def format_mix(mix: RequestMix) -> str:
    """Returns the text that `parse_mix` reads as this mix."""
    settings = [
        f"{key}={100 * getattr(mix, key):.9f}".rstrip("0").rstrip(".") for key in _PERCENTAGES
    ]
    settings += [f"ioc={'yes' if mix.ioc else 'no'}", *(f"{k}={getattr(mix, k)}" for k in _COUNTS)]
    return next((name for name, known in MIXES.items() if known == mix), ",".join(settings))


def _parse_setting(item: str) -> tuple[str, Any]:
    key, _, value = item.partition("=")
    if key in _PERCENTAGES:
        if re.fullmatch(f"{_NUMBER}%?", value):
            return key, float(f"{value.rstrip('%')}e-2")
        raise ValueError(f"{key} is a percentage of the requests, as in {key}=10")
    if key in _COUNTS:
        if re.fullmatch("[0-9]{1,9}", value) and 1 <= int(value) <= _COUNTS[key]:
            return key, int(value)
        raise ValueError(f"{key} is a whole number from 1 to {_COUNTS[key]:,}")
    if key == "ioc":
        if value in _FLAGS:
            return key, _FLAGS[value]
        raise ValueError("ioc is yes or no")
    raise ValueError(
        f"{key!r} is not a setting ({', '.join([*_PERCENTAGES, 'ioc', *_COUNTS])}), or a mix's "
        f"name at the start ({', '.join(MIXES)}). Passive orders and cancels make up the rest"
    )


def _plain(text: str) -> str:
    return text.lower().replace(" ", "")
