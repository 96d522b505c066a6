"""`bursa verify` and `bursa archive`."""

import asyncio
import shutil

import pytest

from bursa_server.errors import StorageError
from bursa_server.journal import framing
from bursa_server.journal.archive import archive
from bursa_server.journal.verify import verify
from bursa_server.runtime.disk import LocalDisk
from tests.storage.tampering import rewrite_newest_snapshot
from tests.support.cli import run_cli
from tests.support.exchange import contents, files, flip, recovered_state, trade_days


def faults(directory):
    result = run_cli("verify", directory)
    assert result.code == 1
    assert "All invariants hold" not in result.out
    return result.err


def test_verify_passes_and_changes_nothing(directory):
    before = contents(directory)
    result = run_cli("verify", directory)
    assert result.code == 0
    assert result.out.endswith("(12 requests); snapshots compared: 3.\nAll invariants hold.\n")
    assert contents(directory) == before


def test_verify_reports_a_torn_tail_and_passes(directory):
    last = files(directory, "journal")[-1]
    last.write_bytes(last.read_bytes()[:-3])
    before = contents(directory)
    result = run_cli("verify", directory)
    assert result.code == 0
    assert f"{last}: offset 16: a torn tail" in result.out
    assert contents(directory) == before


@pytest.mark.parametrize("folder", ["journal", "snapshots", "streams"])
def test_verify_finds_damage_that_a_start_would_not_read(directory, folder):
    oldest = files(directory, folder)[0]
    flip(oldest, 40)
    assert f"{oldest}: offset 16:" in faults(directory)


def test_verify_compares_queue_order(directory):
    def swap(snapshot):
        [queue] = [series.queue for series in snapshot.market.series if series.queue]
        queue[0], queue[1] = queue[1], queue[0]

    path = rewrite_newest_snapshot(directory, swap)
    assert f"{path.name} differs from the replayed journal in: series" in faults(directory)


def test_verify_compares_the_feed_sequence(directory):
    rewrite_newest_snapshot(directory, lambda snapshot: setattr(snapshot, "feed_sequence", 1))
    assert "in: feed sequence" in faults(directory)


def test_verify_compares_the_stored_reports(directory):
    path = files(directory, "streams")[-1]
    data = path.read_bytes()
    end = 32 + int.from_bytes(data[20:24])
    body = data[32:end].replace(b"TEL08JUN", b"TEL08SEP")
    path.write_bytes(data[:16] + framing.frame_header(body) + body + data[end:])
    assert f"{path.name} differs from the replayed journal for user 'ana'" in faults(directory)


def test_verify_checks_the_invariants(directory, tmp_path):
    def invent_a_contract(snapshot):
        [series] = [each for each in snapshot.market.series if each.positions]
        series.positions[0].net += 1

    archive(directory, tmp_path / "old")
    for path in files(directory, "snapshots")[:-1]:
        path.unlink()
    rewrite_newest_snapshot(directory, invent_a_contract)
    assert "after record" in faults(directory)


def test_verify_tolerates_a_snapshot_being_replaced_as_it_starts(directory):
    class Busy(LocalDisk):
        def open(self, name, write=False):
            oldest.unlink(missing_ok=True)
            return super().open(name, write)

    oldest = files(directory, "snapshots")[0]
    result = verify(Busy(directory))
    assert (result.faults, result.snapshots_compared) == ([], 2)


def test_verify_fails_where_there_is_no_journal(tmp_path):
    assert "there is no journal" in faults(tmp_path)


def test_archive_moves_only_what_no_restart_needs(tmp_path):
    directory, old = tmp_path / "exchange", tmp_path / "old"
    directory.mkdir()
    (directory / "exchange.toml").write_text("[journal]\n")
    days = [f"2008-05-{day:02}" for monday in (5, 12, 19) for day in range(monday, monday + 5)]
    last_state = asyncio.run(trade_days(directory, days))
    assert run_cli("archive", directory, old).out == f"Moved 16 files to {old}.\n"
    assert run_cli("archive", directory, old).out == "Nothing is old enough.\n"
    assert [path.stem for path in files(old, "streams")] == ["20080505", "20080506", "20080507"]
    assert run_cli("verify", directory).code == 0

    whole = shutil.copytree(directory, tmp_path / "whole")
    shutil.copytree(old, whole, dirs_exist_ok=True)
    assert "Replayed records 1 to" in run_cli("verify", whole).out

    for path in files(directory, "snapshots")[1:]:
        flip(path, 100)
    assert recovered_state(directory) == last_state


def test_verify_reads_segments_that_it_can_no_longer_replay(directory):
    files(directory, "journal")[0].unlink()
    assert run_cli("verify", directory).code == 0
    flip(files(directory, "journal")[0], 40)
    assert "offset 16" in faults(directory)


def test_archive_overwrites_nothing(directory, tmp_path):
    taken = tmp_path / "old/journal" / files(directory, "journal")[1].name
    taken.parent.mkdir(parents=True)
    taken.write_bytes(b"another exchange's")
    before = contents(directory)
    for destination in (tmp_path / "old", directory):
        with pytest.raises(StorageError, match="exists already"):
            archive(directory, destination)
    assert contents(directory) == before
    assert taken.read_bytes() == b"another exchange's"
