"""The exceptions that the client library raises."""

import os
import ssl

from bursa_protocol import Duplicate, Rejected


class BursaClientError(Exception):
    """The base class of the exceptions that the client library defines."""


class RejectedError(BursaClientError):
    """The exchange did not execute a request. Awaiting the request raises this.

    `report` is the answer: a `Rejected` with the `reason`, or a `Duplicate` if the request's id was
    not above the last one used.
    """

    def __init__(self, report: Rejected | Duplicate) -> None:
        if isinstance(report, Rejected):
            super().__init__(f"{report.reason}: {report.text}")
        else:
            super().__init__(f"duplicate: id {report.id} is not above {report.last_id}")
        self.report = report


class DisconnectedError(BursaClientError, ConnectionError):
    """The exchange cannot be reached.

    A session that raises this has ended. If `Subscriber.sync` or `Subscriber.earlier` raises it,
    the subscriber may still be open and reconnecting.

    A request that was unanswered at that moment may or may not have been executed.
    """


class LoginError(DisconnectedError):
    """The exchange refused the user, the password or the requested session."""


class BookmarkError(LoginError):
    """The exchange does not have the reports from which the session was asked to resume."""


class BacklogError(BursaClientError):
    """The program fell too far behind its messages.

    When a reader raises this, its oldest messages were dropped, and the program can go on reading.
    When the cause is a slow callback, the session or subscriber has ended.
    """


class UnsupportedError(BursaClientError):
    """The feature needs a later release of the server, or another option of `connect`."""


class FeedRecordingError(BursaClientError):
    """A recording of the feed is damaged, was cut short, or cannot be written."""


def describe_os_error(error: OSError) -> str:
    """Returns a short description of a network error, such as "Connection refused"."""
    if isinstance(error, ssl.SSLError) or not error.errno or error.errno < 0:
        return str(error) or "timed out"
    return os.strerror(error.errno)


def describe_failure(error: Exception) -> str:
    """Returns a short description of a network error or of a peer's mistake."""
    return describe_os_error(error) if isinstance(error, OSError) else str(error)
