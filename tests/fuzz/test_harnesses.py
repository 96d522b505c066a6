"""Runs each fuzzing harness without atheris, on its seeds and on random changes to them."""

from random import Random
from typing import get_args

import pytest

from bursa_fix.wire.dictionary import BODIES
from bursa_web.websocket.requests import WebRequest
from tests.fuzz import feed, fix, journal, packets, websocket


def test_the_bridges_seeds_have_every_kind_of_request():
    assert {each.partition("|")[0] for each in fix.MESSAGES} == set(BODIES)
    assert fix.answered_types() >= {"8", "r", "W", "y", "f", "h", "AO", "AP", "BA"}
    kinds = {each.__struct_config__.tag for each in get_args(WebRequest)}
    assert {each["kind"] for each in websocket.REQUESTS} == kinds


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
