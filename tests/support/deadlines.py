"""Lengthens the deadlines in real time that a pause of a busy machine could make a test miss."""

from bursa_client.delivery import dispatcher
from bursa_client.marketdata import feed_handler, snapshots
from bursa_client.recording import recorder
from bursa_client.trading import session
from bursa_server.feed import service
from tests.support.waiting import TIMEOUT_S


def lengthen_deadlines(monkeypatch):
    """Lengthens the waits for a logout, a greeting, the request after it, and a recorder's end."""
    for module, name in (
        (dispatcher, "CLOSE_TIMEOUT_S"),
        (session, "CLOSE_TIMEOUT_S"),
        (snapshots, "ANSWER_TIMEOUT_S"),
        (service, "REQUEST_DEADLINE_S"),
        (recorder, "_CATCH_UP_S"),
    ):
        monkeypatch.setattr(module, name, TIMEOUT_S)


def ignore_silence(monkeypatch):
    """Keeps a subscriber from taking a pause for a silent feed, which makes its books stale."""
    monkeypatch.setattr(feed_handler, "SILENCE_S", TIMEOUT_S)
