"""Runs each fuzzing harness without atheris, on its seeds and on random changes to them."""

from random import Random

import pytest

from tests.fuzz import feed, fix, journal, packets, websocket


@pytest.mark.parametrize(
    "target", [packets, feed, journal, fix, websocket], ids=lambda each: each.__name__
)
def test_seeds_and_mutations_pass_the_harness(target, request):
    request.addfinalizer(getattr(target, "stop", lambda: None))
    random = Random(1)
    seeds = list(target.seeds())
    assert len(seeds) > 10
    for seed in seeds:
        target.check(seed)
    for _ in range(200):
        data = bytearray(random.choice(seeds))
        data[random.randrange(len(data))] = random.randrange(256)
        target.check(bytes(data))
