"""protocol.md says what the code does."""

import re
from typing import get_args

import bursa_protocol as p
from bursa_protocol.enums import Code
from tests.support.repository import manual_text

PAGE = manual_text("protocol.md")
SECTIONS = dict(re.findall(r"^### (.+)\n((?:(?!#).*\n)*)", PAGE, re.MULTILINE))


def rows(title):
    return re.findall(r"^\| (\d+) \| `(\w+)` \|", SECTIONS[title], re.MULTILINE)


def test_each_message_has_a_table_of_its_tag_and_fields_in_order():
    messages = {
        f"{kind.__name__} ({kind.__struct_config__.tag})": kind.__struct_fields__
        for family in (p.Request, p.Report, p.Update)
        for kind in get_args(family)
    }
    assert [title for title in SECTIONS if title.endswith(")")] == list(messages)
    for title, fields in messages.items():
        expected = [(str(at), name.removesuffix("_units")) for at, name in enumerate(fields, 1)]
        assert rows(title) == expected, title


def test_each_code_is_listed():
    exported = [getattr(p, name) for name in p.__all__]
    codes = [kind for kind in exported if isinstance(kind, type) and issubclass(kind, Code)]
    assert len(codes) >= 10
    for kind in codes:
        assert rows(kind.__name__) == [(str(int(code)), str(code)) for code in kind]
