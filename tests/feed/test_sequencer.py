import random

import pytest

from bursa_client.marketdata import sequencer as module
from bursa_client.marketdata.sequencer import Sequencer


@pytest.mark.parametrize("held", [3, 20_000])
def test_any_overlapping_datagrams_and_its_own_requests_give_each_message_once(monkeypatch, held):
    monkeypatch.setattr(module, "MAX_HELD_DATAGRAMS", held)
    messages = [b"%d" % number for number in range(301)]
    for seed in range(50):
        rng = random.Random(seed)
        sequencer = Sequencer()
        sequencer.position = ("day", 1)
        out = []
        # The last datagram is the heartbeat that shows where the stream ends.
        datagrams = [*((rng.randint(1, 300), rng.randint(1, 20)) for _ in range(30)), (301, 0)]
        for _ in range(300):
            for first, count in datagrams:
                out += sequencer.receive(("day", first), messages[first : first + count])
                while released := sequencer.release():
                    out += released
                assert len(sequencer._held) <= held
            datagrams = [(r.sequence, rng.randint(1, r.messages)) for r in sequencer.requests()]
        assert out == messages[1:], seed
        assert not sequencer.has_gap()
