"""Estimates of where in a queue a cancellation was. See recorded.md#the-queue-model."""

from collections.abc import Callable
from typing import Final, SupportsFloat

# Takes the contracts ahead of an order, those behind it, and how many of them all were cancelled.
# Returns how many of the cancelled ones were ahead. The caller keeps that within what is possible.
QueueModel = Callable[[int, int, int], SupportsFloat]


def cautious(ahead: int, behind: int, cancelled: int) -> float:
    """Assumes that the newest orders are cancelled first."""
    return 0


def proportional(ahead: int, behind: int, cancelled: int) -> float:
    """Assumes that every contract is equally likely to be cancelled."""
    return cancelled * ahead / (ahead + behind)


_BY_NAME: Final = {model.__name__: model for model in (cautious, proportional)}


def choose(model: str | QueueModel) -> QueueModel:
    """Returns the model with a name, or the user's own function. Raises ValueError for others."""
    if callable(model):
        return model
    if model not in _BY_NAME:
        raise ValueError(f"the queue model must be {' or '.join(_BY_NAME)}, not {model!r}")
    return _BY_NAME[model]
