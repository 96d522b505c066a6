"""Checks that the code and the manual refer to each other correctly, and that names are unique."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

from tests.support.repository import manual_path, manual_text

ROOT = Path(__file__).parents[1]
MARKET = ROOT / "server/bursa_server/market"
PACKAGES = [path.parent for path in ROOT.glob("[a-z]*/bursa_*/__init__.py")]
SOURCES = [path for package in PACKAGES for path in package.rglob("*.py")]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.+)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def citations(path):
    return set(re.findall(r"([\w-]+\.md)#([\w-]+)", path.read_text("utf-8")))


def test_every_citation_in_the_code_has_its_section():
    cited = {each for path in SOURCES for each in citations(path)}
    assert {each for each in cited if each[1] not in anchors(manual_path(each[0]))} == set()


def test_every_section_of_the_rules_is_cited():
    cited = {section for path in SOURCES for page, section in citations(path) if page == "rules.md"}
    without_a_rule = {"market-rules", "clearing-and-risk"}
    assert anchors(manual_path("rules.md")) - cited == without_a_rule


@pytest.mark.parametrize(
    "folder", ["trading", "matching", "risk", "clearing", "schedule", "operator"]
)
def test_every_module_of_rules_cites_the_manual(folder):
    silent = [path.name for path in (MARKET / folder).glob("*.py") if not citations(path)]
    assert silent == ["__init__.py"]


def test_every_folder_opens_with_more_than_its_name():
    openings = {
        p: ast.get_docstring(ast.parse(p.read_text("utf-8")))
        for p in SOURCES
        if p.stem == "__init__"
    }
    assert len(openings) > 30
    assert [path for path, text in openings.items() if "\n\n" not in (text or "")] == []


def test_no_two_classes_share_a_name():
    """A name must make sense in a traceback. The two exceptions are the public blocking classes."""
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert {name for name, count in counts.items() if count > 1} == {"Session", "Subscriber"}


def test_no_module_spells_out_the_scale_of_prices():
    """Code that multiplies or divides by the scale must take it from `bursa_protocol.units`."""
    scaling = re.compile(r"[*/] \(?(10_?000|20_?000|10 ?\*\* ?4)\b(?!_)|\b10_?000 [*/]")
    assert [path.name for path in SOURCES if scaling.search(path.read_text("utf-8"))] == []


def test_no_tool_or_bridge_assumes_the_standard_scale():
    """A price may be fine, so it is converted with the `scale` of its message or its series."""
    standard = re.compile(r"\b(price_to_units|price_from_units|STANDARD)\b")
    # Only these modules, which choose between the two scales, may name the standard one.
    choosing = {
        "bursa_fix/orders/order.py",
        "bursa_server/market/inputs/settings.py",
        "bursa_server/market/inputs/values.py",
        "bursa_server/market/trading/queries.py",
        "bursa_server/market/trading/scales.py",
        "bursa_server/script/runner.py",
    }
    found = {
        Path(*path.relative_to(ROOT).parts[1:]).as_posix()
        for path in SOURCES
        if path.relative_to(ROOT).parts[0] in ("server", "cli", "bridges")
        and standard.search(path.read_text("utf-8"))
    }
    assert found == choosing


def test_only_one_module_compares_revisions():
    comparing = re.compile(r"revision *[<>=!]=? *\d|number >= \d")
    found = [
        path.name for path in MARKET.rglob("*.py") if comparing.search(path.read_text("utf-8"))
    ]
    # `Market.started` only checks whether there is a revision yet.
    assert sorted(found) == ["revisions.py", "state.py"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_in_the_manual_leads_somewhere(page):
    for target, section in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not section or section in anchors(path), f"{target}#{section}"


def test_every_file_that_the_developers_pages_name_exists():
    maps, build = manual_text("architecture.md").split("## The compiled build")
    recipes = manual_text("contributing.md") + build
    names = re.findall(r"`([\w/]+\.py)`", maps)
    paths = re.findall(r"`([\w/]+\.(?:py|md))`", recipes)
    assert min(len(names), len(paths)) > 40
    assert [name for name in names if not any(each.match(name) for each in SOURCES)] == []
    assert [p for p in paths if not (ROOT / p).exists() and not (MARKET.parent / p).exists()] == []
