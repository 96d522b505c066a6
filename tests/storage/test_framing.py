"""Which bad ends of a journal are unfinished writes, and which are damage."""

import pytest

from bursa_server.journal import framing
from bursa_server.journal.framing import DamageError
from bursa_server.journal.segments import Segments, name_of
from tests.simulation.disk import Drive, FakeDisk

SECTOR = 512
OVERHEAD = framing.HEADER_BYTES + len(framing.RECORD_END)


def segment(*records):
    bodies = [record + framing.RECORD_END for record in records]
    return framing.file_header(b"BURSAJNL") + b"".join(framing.frame_header(b) + b for b in bodies)


def read(content):
    journal = Segments(FakeDisk(Drive({name_of(1): bytes(content)})))
    records = [entry.record for entry in journal.read(0)]
    return records, journal.torn and journal.torn.offset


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


def test_any_changed_byte_is_damage_even_in_the_last_record():
    whole = segment(b"one", b"two\0")
    for offset in range(len(whole)):
        for value in {0, whole[offset] ^ 1, 0xFF} - {whole[offset]}:
            with pytest.raises(DamageError):
                read(whole[:offset] + bytes([value]) + whole[offset + 1 :])


@pytest.mark.parametrize("spill", range(1, 9))
def test_a_record_whose_own_zeros_spill_into_a_sector_has_no_hole(spill):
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


def test_a_lost_sector_before_a_sound_record_is_damage():
    damaged = bytearray(segment(b"x" * (SECTOR - 16 - OVERHEAD), b"y" * 600, b"last"))
    damaged[SECTOR : 2 * SECTOR] = bytes(SECTOR)
    with pytest.raises(DamageError, match=f"offset {SECTOR}:"):
        read(damaged)
