"""Where the market leaves its output."""

from bursa_protocol.marketdata import Update
from bursa_protocol.reports import Report
from bursa_server.market.events import Event
from bursa_server.market.members import Account, User


class Outbox:
    """Output that belongs to one session. `recipients[i]` is the user who gets `reports[i]`."""

    def __init__(self, session: str) -> None:
        self.session = session
        self.reports: list[Report] = []
        self.recipients: list[str] = []
        self.updates: list[Update] = []
        self.events: list[Event] = []

    def tell(self, user: User, report: Report) -> None:
        self.reports.append(report)
        self.recipients.append(user.name)

    def report(self, user: User, account: Account, report: Report) -> None:
        """To the user whose order it is, and to the account's drop copies."""
        self.tell(user, report)
        for copy in account.drop_copies:
            if copy is not user:
                self.tell(copy, report)

    def announce(self, account: Account, report: Report) -> None:
        """To everyone who has the account."""
        for user in account.users:
            self.tell(user, report)
