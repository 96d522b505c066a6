import gzip
import json

import pytest

from bursa_protocol import Filled, Side
from bursa_protocol.units import FINE
from bursa_sim.recorded.recording import EXECUTE, RecordedEvent, RecordingError
from bursa_sim.replay.score import ReplayScore
from tests.support.dbn import SESSION, write
from tests.support.processes import run_bursa
from tests.support.recordings import read_lines

ROWS = [
    (34200.1, 1, 11, 100, 5850100, -1),
    (34200.2, 1, 12, 50, 5850100, -1),
    (34200.3, 1, 13, 30, 5849900, 1),
    (34200.4, 2, 11, 40, 5850100, -1),
    # Reproduced: the reduced order kept its place.
    (34200.5, 4, 11, 20, 5850100, -1),
    # Not reproduced: order 11 is still ahead of 12.
    (34200.6, 4, 12, 10, 5850100, -1),
    (34200.7, 2, 11, 10, 5850100, -1),
    # Not reproduced: only 20 of order 11 are left, so it takes two fills.
    (34200.8, 4, 11, 30, 5850100, -1),
    (34200.9, 4, 13, 5, 5849900, 1),
    (34201.0, 5, 0, 7, 5850050, 1),
    (34201.1, 4, 99, 7, 5850100, -1),
    (34201.2, 3, 98, 7, 5850100, -1),
    (34201.3, 7, 0, 0, -1, -1),
    (34201.4, 3, 12, 40, 5850100, -1),
]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def read(text):
    return read_lines(text.split("\n"), "f")


def test_executions_count_only_when_the_one_fill_is_as_recorded(tmp_path):
    path = tmp_path / "messages.csv.gz"
    path.write_bytes(gzip.compress(TEXT.encode("utf-16")))

    done = run_bursa("replay", path, "--json")

    summary = json.loads(done.stdout)
    assert summary.pop("requests_per_second") > 0
    del summary["seconds"]
    assert summary == {
        "start": "2008-04-14T09:30:00-04:00",
        "end": "2008-04-14T09:30:01-04:00",
        "rows": 14,
        "requests": 10,
        "rejected": 0,
        "executions": 4,
        "reproduced": 2,
        "resting_orders": 1,
        "feed_book_matches": True,
    }
    assert "100%" in done.stderr
    assert "file with few levels" in done.stderr


def test_an_mbo_execution_counts_when_all_its_fills_are_as_recorded(tmp_path):
    other = ["A B 90 17000 1 instrument=2"]
    path = write(tmp_path / "day.dbn.zst", SESSION + other, symbols=["ESH4", "NQH4"])

    done = run_bursa("replay", "--instrument", "ESH4", path)

    assert "; 0 were rejected.\nReproduced 3 of 4 executions." in done.stdout
    assert "equals the server's, with 2 orders" in done.stdout


def test_a_good_score_prints_no_advice(tmp_path):
    (tmp_path / "good").write_text("1,1,1,5,1234,1\n2,4,1,5,1234,1\n")

    done = run_bursa("replay", tmp_path / "good")

    assert "Reproduced 1 of 1 executions" in done.stdout
    assert "levels" not in done.stdout + done.stderr


def test_an_execution_stops_counting_if_a_later_fill_of_it_misses():
    score = ReplayScore()
    score.expect(2, 1, RecordedEvent(0, EXECUTE, 0, 5, FINE.to_units("0.01"), 1))
    for order in (1, 2):
        score.on_report(Filled(0, order, "S", 5, 100, 0, 1, Side.BUY, "u", "a", 0))
    assert score.reproduced == 1
    score.expect(4, 3, RecordedEvent(0, EXECUTE, 1, 5, FINE.to_units("0.01"), 1, continues=True))
    assert (score.executions, score.reproduced) == (1, 0)


@pytest.mark.parametrize(
    "text",
    [
        "Messages of a day\n\ntime,type,id,size,price,side\n" + TEXT + ",,,,,\n",
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", ", ").replace("\n", ",null\n"),
    ],
)
def test_a_file_saved_another_way_reads_the_same(text):
    assert list(read(text)) == list(read(TEXT))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,1,5,10,585.01,1", "f:15: the price, '585.01', is not a whole number"),
        ("1,1,5,10,100", "f:15: a message has 6 columns"),
        ("1,1,5,10,100,1,2,3", "f:15: a message has 6 columns"),
        ("1,9,5,10,100,1", "f:15: the type, 9, is not one of 1 to 7"),
        ("1,1,5,10,100,2", "f:15: the side, 2, is neither 1 nor -1"),
        ("1,1,5,0,100,1", "f:15: the size and the price must be above 0"),
        ("time,type,id,size,price,side", "f:15: the type, 'type', is not a whole number"),
    ],
)
def test_a_wrong_row_is_named(line, message):
    with pytest.raises(RecordingError, match=message):
        read(TEXT + line)


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"", "there is no row of data"), (gzip.compress(TEXT.encode(), mtime=0)[:-20], "is damaged")],
)
def test_an_unreadable_file_is_an_error_without_a_traceback(tmp_path, data, message):
    (tmp_path / "bad").write_bytes(data)

    done = run_bursa("replay", tmp_path / "bad")

    assert done.returncode == 1
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
