"""The errors that clients get. See rest.md#errors.

ccxt applies its table of futures codes only to Binance's own host names. At any other address it
knows just the codes and texts that all of Binance's APIs share, so those are the ones used here.
"""

from enum import Enum
from typing import Final

from bursa_protocol import Duplicate, Reason, Rejected


class Problem(Enum):
    """An HTTP status, an error code, and the exact text by which ccxt knows it, if it needs one."""

    UNAVAILABLE = 503, -1001
    TOO_MANY_REQUESTS = 429, -1003
    OUTCOME_UNKNOWN = 503, -1007
    UNSUPPORTED = 400, -1020
    NO_SUCH_ENDPOINT = 404, -1020
    TIMESTAMP = 400, -1021
    SIGNATURE = 400, -1022
    TOO_LARGE = 413, -1101
    MISSING = 400, -1102
    PRECISION = 400, -1111
    SYMBOL = 400, -1121
    LISTEN_KEY = 400, -1125
    INVALID = 400, -1130
    REJECTED = 400, -2010
    DUPLICATE = 400, -2010, "Duplicate order sent."
    MARKET_CLOSED = 400, -2010, "Market is closed."
    CANNOT_CANCEL = 400, -2011
    NO_SUCH_ORDER = 400, -2013
    API_KEY = 401, -2014
    NOT_PERMITTED = 400, -2015, "This account may not place or cancel orders."
    MARGIN = 400, -2019, "Account has insufficient balance for requested action."
    WOULD_TRIGGER = 400, -2021, "Order would trigger immediately."
    TICK = 400, -4014
    LEVERAGE = 400, -4028
    POSITION_SIDE = 400, -4061
    WOULD_TRADE = 400, -5022

    def __init__(self, status: int, code: int, text: str = "") -> None:
        self.status, self.code, self.text = status, code, text


class ApiError(Exception):
    """A request failed. `detail` names the cause, for people to read."""

    def __init__(self, problem: Problem, detail: str, retry_after_s: int = 1) -> None:
        super().__init__(detail)
        self.problem = problem
        self.retry_after_s = retry_after_s

    def body(self) -> dict[str, object]:
        code, text = self.problem.code, self.problem.text
        if text:
            return {"code": code, "msg": text, "detail": str(self)}
        return {"code": code, "msg": str(self)}


_PROBLEMS: Final = {
    Reason.SYMBOL: Problem.SYMBOL,
    Reason.PHASE: Problem.MARKET_CLOSED,
    Reason.NO_REFERENCE: Problem.MARKET_CLOSED,
    Reason.TICK: Problem.TICK,
    Reason.WOULD_TRADE: Problem.WOULD_TRADE,
    Reason.MARGIN: Problem.MARGIN,
    Reason.UNKNOWN_ORDER: Problem.CANNOT_CANCEL,
    Reason.NOT_PERMITTED: Problem.NOT_PERMITTED,
    Reason.RATE: Problem.TOO_MANY_REQUESTS,
    Reason.FAULT: Problem.UNAVAILABLE,
}


def rejection_error(report: Rejected | Duplicate) -> ApiError:
    """Returns the error for a request that the exchange did not execute."""
    if isinstance(report, Duplicate):
        return ApiError(Problem.UNAVAILABLE, "another program has used this user's request ids")
    problem = _PROBLEMS.get(report.reason, Problem.REJECTED)
    return ApiError(problem, f"{report.reason}: {report.text}")
