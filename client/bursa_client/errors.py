"""What the library raises."""

from bursa_protocol import Duplicate, Rejected


class BursaClientError(Exception):
    """The base of all of these."""


class RejectedError(BursaClientError):
    """The exchange did not execute the request. `report` is its answer."""

    def __init__(self, report: Rejected | Duplicate) -> None:
        if isinstance(report, Rejected):
            super().__init__(f"{report.reason}: {report.text}")
        else:
            super().__init__(f"duplicate: id {report.id} is not above {report.last_id}")
        self.report = report


class DisconnectedError(BursaClientError, ConnectionError):
    """There is no connection, and there will be no further attempt at one."""


class LoginError(DisconnectedError):
    """The exchange refused the user, the password or the session."""


class BacklogError(BursaClientError):
    """The program fell so far behind that messages were dropped. Iteration can go on."""
