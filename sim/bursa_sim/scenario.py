"""Scenarios: operator actions and news, each with its time. See backtests.md#scenarios."""

import json
from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from typing import Any, Final, NamedTuple

from bursa_server.errors import InputError
from bursa_server.market.inputs.actions import PublishNews as PublishNews
from bursa_server.reading import lines, textfile
from bursa_server.runtime.clock import parse_time

# A scenario is given as its lines, or as a file that holds them as JSON.
Scenario = Iterable[Mapping[str, Any]] | str | PathLike[str]

_MAX_BYTES: Final = 16 << 20


class ScenarioLine(NamedTuple):
    """An action in a script's form, without its `at`. `place` names the line in an error."""

    place: str
    time: int
    action: dict[str, Any]


def as_text(scenario: Scenario) -> str:
    """Returns a scenario as JSON Lines. Raises ValueError if its file cannot be read."""
    if isinstance(scenario, Mapping):
        raise TypeError("a scenario must be a list of lines, even if it has only one")
    if not isinstance(scenario, str | PathLike):
        return "".join(json.dumps(line, default=str) + "\n" for line in scenario)
    try:
        return textfile.read_text(fspath(scenario), _MAX_BYTES)
    except InputError as error:
        raise ValueError(str(error)) from None


def parse_scenario(scenario: Scenario, zone: str) -> list[ScenarioLine]:
    """Checks every line, and raises ValueError for the first that is invalid or out of order."""
    name = fspath(scenario) if isinstance(scenario, str | PathLike) else "scenario"
    parsed: list[ScenarioLine] = []
    for number, text in lines.numbered(as_text(scenario).split("\n")):
        place = f"{name}, line {number}"
        try:
            action = lines.parse_line(text)
            if "at" not in action and not parsed:
                raise InputError("the first line needs a time in 'at'")
            time = parse_time(str(action.pop("at")), zone) if "at" in action else parsed[-1].time
            if parsed and time < parsed[-1].time:
                raise InputError("its time is earlier than that of the line before")
            # In a scenario, a reason is only a comment.
            lines.take_reason(action)
            lines.to_action(action)
        except InputError as error:
            raise ValueError(f"{place}: {error}") from None
        parsed.append(ScenarioLine(place, time, action))
    return parsed


def news_for_traders(action: dict[str, Any]) -> PublishNews | None:
    """Returns the action if it is news to which simulated traders must react."""
    news = lines.to_action(action)
    return news if isinstance(news, PublishNews) and news.moves_traders() else None
