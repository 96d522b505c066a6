"""The operator's news, of which only the text is public."""

import msgspec
import pytest

from bursa_protocol import News, mold
from bursa_server.errors import InputError
from bursa_server.reading import lines
from tests.market.harness import Exchange, to_snapshot


def test_news_publishes_only_its_text_and_changes_nothing():
    ex = Exchange()
    before, text = to_snapshot(ex.market), "\N{ROCKET}" * 280

    ex.do("news", root="TEL", text=text, move_percent="-3", volatility="2", seconds=60)
    assert ex.updates == [News(ex.market.now, "TEL", text)]
    assert len(msgspec.msgpack.encode(ex.updates[0])) < mold.MAX_DATAGRAM_BYTES - 100
    ex.do("news", root="TEL", move_percent="5")
    assert (ex.updates, to_snapshot(ex.market)) == ([], before)
    assert "OIL" in ex.refused("news", root="OIL", text="Up")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "give text, move_percent"),
        ({"text": "a" * 281}, "at most 280 characters"),
        ({"text": "a\nb"}, "control character"),
        ({"move_percent": "-100"}, "must be above -100"),
        ({"volatility": "3"}, "give seconds with"),
        ({"text": "Up", "seconds": 5}, "give seconds with"),
    ],
)
def test_bad_news_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        lines.to_action({"do": "news", "root": "TEL", **fields})
