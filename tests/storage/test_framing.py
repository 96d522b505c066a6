"""Tells torn writes at the end of a journal apart from damage."""

import pytest

from bursa_server.journal import framing
from bursa_server.journal.framing import DamageError
from bursa_server.journal.segments import LocalJournal, name_of
from tests.support.fake_disk import Drive, FakeDisk

SECTOR = 512
OVERHEAD = framing.HEADER_BYTES + len(framing.RECORD_END)


def segment(*records):
    bodies = [record + framing.RECORD_END for record in records]
    return framing.file_header(b"BURSAJNL") + b"".join(framing.frame_header(b) + b for b in bodies)


def read(content):
    journal = LocalJournal(FakeDisk(Drive({name_of(1): bytes(content)})))
    records = [entry.record for entry in journal.read(0)]
    return records, journal.torn and journal.torn.offset


def preallocated(content):
    return bytes(content).ljust(8 * SECTOR, framing.FILLER)


def test_preallocated_space_is_not_a_torn_write():
    assert read(preallocated(segment())) == ([], None)
    assert read(preallocated(segment(b"one", b"two"))) == ([b"one", b"two"], None)


@pytest.mark.parametrize("start", [100, *range(SECTOR - 17, SECTOR + 1)])
def test_in_preallocated_space_unwritten_sectors_are_torn_and_wiped_ones_are_damage(start):
    record = b"x" * (start - framing.HEADER_BYTES - OVERHEAD)
    whole = segment(record, b"y" * 1100)
    sectors = range(start - start % SECTOR, len(whole), SECTOR)

    def without(missing, blank):
        content = bytearray(whole)
        for bit, sector in enumerate(sectors):
            if missing >> bit & 1:
                span = slice(max(sector, start), sector + SECTOR)
                content[span] = blank * len(content[span])
        return preallocated(content)

    everything = (1 << len(sectors)) - 1
    for missing in range(1, everything):
        assert read(without(missing, framing.FILLER)) == ([record], start)
    assert read(without(everything, framing.FILLER)) == ([record], None)
    for bit in range(len(sectors)):
        with pytest.raises(DamageError, match=f"offset {start}:"):
            read(without(1 << bit, b"\0"))


def test_a_wipe_of_the_last_records_before_the_filler_is_damage():
    whole = segment(b"x" * 600, b"y" * 600)
    with pytest.raises(DamageError, match="offset 16"):
        read(preallocated(whole[:SECTOR].ljust(len(whole), b"\0")))


async def test_records_overwrite_preallocated_space_and_a_finished_segment_is_trimmed():
    drive, records = Drive(), [b"x" * size for size in (10, 300_000, 20, 250_000, 30)]
    journal = LocalJournal(FakeDisk(drive))
    journal.open_for_writing()
    sizes = []
    for record in records:
        await journal.append(record)
        sizes.append(len(drive.contents()[name_of(1)]))
    assert read(drive.contents()[name_of(1)]) == (records, None)
    journal.roll(6)

    assert sizes == [256 << 10, len(segment(*records[:2])), 512 << 10, sizes[3], 768 << 10]
    assert drive.contents()[name_of(1)] == segment(*records)


async def test_a_reader_is_not_misled_by_a_server_that_writes_meanwhile(monkeypatch):
    drive = Drive({name_of(1): preallocated(segment(b"one"))})
    is_filler = framing.is_filler

    def after_two_writes(*arguments):
        drive.files[name_of(1)].cached[:] = preallocated(segment(b"one", b"two", b"three"))
        return is_filler(*arguments)

    monkeypatch.setattr(framing, "is_filler", after_two_writes)
    assert len(list(LocalJournal(FakeDisk(drive)).read(0))) == 3


def test_a_write_cut_short_at_any_byte_is_torn():
    first, whole = segment(b"one"), segment(b"one", b"x" * 600)
    for size in range(len(first) + 1, len(whole)):
        assert read(whole[:size]) == ([b"one"], len(first))


@pytest.mark.parametrize("start", [100, *range(SECTOR - 17, SECTOR + 1)])
def test_a_write_with_any_sectors_missing_is_torn(start):
    record = b"x" * (start - framing.HEADER_BYTES - OVERHEAD)
    whole = segment(record, b"y" * 1100)
    sectors = range(start - start % SECTOR, len(whole), SECTOR)
    for missing in range(1, 1 << len(sectors)):
        torn = bytearray(whole)
        for bit, sector in enumerate(sectors):
            if missing >> bit & 1:
                span = slice(max(sector, start), sector + SECTOR)
                torn[span] = bytes(len(torn[span]))
        assert read(torn) == ([record], start)


@pytest.mark.parametrize("junk", [b"\x01", bytes(4096), b"not a frame" * 50, b"\xc1BRS" * 9])
def test_junk_after_the_last_record_is_torn(junk):
    assert read(segment(b"one") + junk) == ([b"one"], len(segment(b"one")))


@pytest.mark.parametrize("finish", [bytes, preallocated])
def test_any_changed_byte_is_damage_even_in_the_last_record(finish):
    whole = segment(b"one", b"two\0")
    for offset in range(len(whole)):
        for value in {0, whole[offset] ^ 1, 0xFE, 0xFF} - {whole[offset]}:
            with pytest.raises(DamageError):
                read(finish(whole[:offset] + bytes([value]) + whole[offset + 1 :]))


@pytest.mark.parametrize("spill", range(1, 9))
def test_a_records_own_zeros_are_not_mistaken_for_an_unwritten_sector(spill):
    size = SECTOR + spill - framing.HEADER_BYTES - OVERHEAD
    damaged = bytearray(segment(b"x" * (size - 8) + bytes(8)))
    damaged[50] ^= 1
    with pytest.raises(DamageError, match="offset 16"):
        read(damaged)


@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
@pytest.mark.parametrize("records", [1, 2])
def test_overwritten_headers_of_the_last_records_are_damage(records, filler):
    damaged = bytearray(segment(b"one", *[b"two"] * records))
    for at in range(len(segment(b"one")), len(damaged), OVERHEAD + 3):
        damaged[at : at + framing.HEADER_BYTES] = filler * framing.HEADER_BYTES
    with pytest.raises(DamageError, match=f"offset {len(segment(b'one'))}:"):
        read(damaged)


def test_a_lost_sector_before_a_valid_record_is_damage():
    damaged = bytearray(segment(b"x" * (SECTOR - 16 - OVERHEAD), b"y" * 600, b"last"))
    damaged[SECTOR : 2 * SECTOR] = bytes(SECTOR)
    with pytest.raises(DamageError, match=f"offset {SECTOR}:"):
        read(damaged)
