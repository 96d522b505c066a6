"""Compares the bridge's dictionary with QuickFIX's, and tests the formatting of values."""

from xml.etree import ElementTree

import pytest
import quickfix

from bursa_fix.wire import dictionary, values
from tests.fix.client import DICTIONARY, ReceivedMessage, encode

SPEC = ElementTree.parse(DICTIONARY).getroot()
FIELDS = {field.get("name"): field for field in SPEC.find("fields")}
COMPONENTS = {each.get("name"): each for each in SPEC.find("components")}
MESSAGES = {each.get("msgtype"): each for each in SPEC.find("messages")}
FROM_LATER_VERSIONS = {"SelfMatchPreventionInstruction"}


def names_in(part):
    for child in part:
        if child.tag == "component":
            yield from names_in(COMPONENTS[child.get("name")])
        else:
            yield child.get("name")
            yield from names_in(child)


def test_names_tags_and_types_match_the_standard():
    ours = {name: tag for name, tag in dictionary.TAGS.items() if name not in FROM_LATER_VERSIONS}
    assert ours == {name: FIELDS[name].get("number") for name in ours}
    assert {field.get("number") for field in FIELDS.values()} == dictionary.STANDARD_TAGS
    kinds = [a + b for a in ("", *"ABCU") for b in map(chr, range(33, 127))]
    assert set(filter(dictionary.STANDARD_MSG_TYPE.fullmatch, kinds)) == set(MESSAGES)
    for kind in dictionary.MsgType:
        assert kind.name.replace("_", "") == MESSAGES[kind].get("name").upper()


def test_layouts_are_subsets_of_the_standard_and_session_layouts_are_complete():
    assert dictionary.HEADER.allowed == set(names_in(SPEC.find("header")))
    for kind, layout in dictionary.BODIES.items():
        standard = set(names_in(MESSAGES[kind]))
        required = {c.get("name") for c in MESSAGES[kind] if c.get("required") == "Y"} & {*FIELDS}
        assert required <= set(layout.required) <= standard
        if kind in dictionary.ADMINISTRATIVE:
            assert layout.allowed == standard


def test_the_test_client_validates_against_the_dictionary():
    for text in ("8 37=a", "0 55=a", "5 58="):
        with pytest.raises(quickfix.FIXException):
            ReceivedMessage(encode(text, 1))


def test_numbers_and_times_are_exact():
    units = [0, 1, -1, 398_000, -5000, 500_000_000]
    texts = [values.format_units(each, 4) for each in units]
    assert texts == ["0", "0.0001", "-0.0001", "39.8", "-0.5", "50000"]
    assert values.format_timestamp(1_208_160_000_007) == "20080414-08:00:00.007"
    assert values.parse_timestamp_s("20080414-08:00:00") == 1_208_160_000
    assert values.parse_timestamp_s("20161231-23:59:60") == values.parse_timestamp_s(
        "20170101-00:00:00"
    )
