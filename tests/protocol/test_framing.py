import pytest

from bursa_protocol import Address, ProtocolError, mold, soup


def test_a_login():
    login = soup.Login("bob", "s3cret", "20080414", 12)
    packet = b"\0\x2fLbob   s3cret      20080414                  12"
    assert soup.login_packet(login) == packet
    assert soup.parse_login(packet[3:]) == login
    assert "s3cret" not in repr(login)


@pytest.mark.parametrize("login", [("sevench", "x"), ("bob", "elevenchars"), ("bob", "ș")])
def test_a_login_that_does_not_fit_is_not_cut(login):
    with pytest.raises(ValueError, match="ASCII characters"):
        soup.login_packet(soup.Login(*login))


def test_an_acceptance():
    packet = b"\0\x1fA  20080414                  12"
    assert soup.accepted_packet("20080414", 12) == packet
    assert soup.parse_accepted(packet[3:]) == ("20080414", 12)


def test_packets_come_out_the_same_wherever_the_stream_is_cut():
    data = b"\0\1H\1\1S" + b"x" * 256 + b"\0\2JA"
    for cut in range(len(data)):
        first, rest = soup.split(data[:cut])
        second, rest = soup.split(rest + data[cut:])
        assert (first + second, rest) == ([(72, b""), (83, b"x" * 256), (74, b"A")], b"")
    with pytest.raises(ProtocolError):
        soup.split(b"\0\0")


def test_datagrams():
    head = b"  20080414\0\0\0\0\0\0\1\2"
    assert mold.pack_header("20080414", 258, 2) == head + b"\0\2"
    assert mold.parse_datagram(head + b"\0\2\0\1a\0\2bc") == (("20080414", 258, 2), [b"a", b"bc"])
    assert (
        mold.parse_datagram(head + b"\0\0")[1] == mold.parse_datagram(head + b"\xff\xff")[1] == []
    )
    for tail in (b"\0", b"\0\1", b"\0\1\0\2a", b"\0\1\0\1ab", b"\0\0\0\1a"):
        with pytest.raises(ProtocolError):
            mold.parse_datagram(head + tail)


def test_addresses():
    assert Address.parse(" localhost:7100 ") == ("localhost", 7100)
    assert Address.parse("[::1]:0") == ("::1", 0)
    assert str(Address("::1", 1)) == "[::1]:1"
    for text in ("", "7100", ":7100", "host", "host:", "host:-1", "host:65536", "host:²"):
        with pytest.raises(ValueError, match="host:port"):
            Address.parse(text)
