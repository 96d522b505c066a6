"""Finds the description of a class, a field or a code in the source."""

import ast
import inspect
import os
import re
import sys
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Final

import bursa_protocol as p
from bursa_protocol.order_terms import ORDER_TERMS
from bursa_server.market.inputs import actions, settings

DOCS: Final = Path(__file__).parents[2] / "docs"
REFERENCE: Final = DOCS / "reference"

# A struct on the left uses the descriptions of the one on the right for the fields that they share.
_SAME_FIELDS: Final[dict[type, type]] = {
    p.Busted: p.Filled,
    p.PositionChanged: p.Position,
    p.Product: p.Definition,
    p.SpreadFilled: p.Filled,
    p.SpreadOrderAdded: p.OrderAdded,
    p.SpreadOrderResized: p.OrderResized,
    p.SpreadSummary: p.DaySummary,
    p.TradeBusted: p.Trade,
    actions.SetAccount: settings.AccountSpec,
    actions.SetUser: settings.UserSpec,
}


class GenerationError(Exception):
    """The code or a page lacks something that the reference needs."""


def describe_class(kind: type) -> str:
    if not kind.__doc__:
        raise GenerationError(f"{kind.__name__} needs a docstring.")
    return with_links(inspect.cleandoc(kind.__doc__))


def describe_field(kind: type, field: str) -> str:
    """Returns the description of a struct's field or an enum's member, or else raises."""
    for owner in (*kind.__mro__, *_SAME_FIELDS.get(kind, object).__mro__):
        if text := _own_descriptions(owner).get(field.removesuffix("_units")):
            return with_links(text)
    raise GenerationError(f"{kind.__name__}.{field} needs a docstring on the line below it.")


def with_links(text: str) -> str:
    """Turns each citation of the manual, such as `rules.md#fees`, into a link."""
    return re.sub(r"\b([\w-]+\.md)(?:#([\w-]+))?", _link, text)


def _link(citation: re.Match[str]) -> str:
    name, anchor = citation.groups()
    for page in DOCS.rglob(name):
        target = Path(os.path.relpath(page, REFERENCE)).as_posix()
        if not anchor:
            return f"[{page.stem}]({target})"
        for title in re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE):
            if re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") == anchor:
                return f"[{title}]({target}#{anchor})"
    raise GenerationError(f"The code cites {citation[0]}, which is not in the manual.")


@cache
def _own_descriptions(kind: type) -> dict[str, str]:
    """Returns the descriptions that one class gives, without those of its bases.

    They are its attributes' docstrings, and the items of a list in its own docstring. A base class
    uses such a list for the fields that many of its subclasses have.
    """
    if not kind.__module__.startswith("bursa_"):
        return {}
    found = dict(re.findall(r"^ *- `(\w+)`: (.+)", kind.__doc__ or "", re.MULTILINE))
    if kind is p.NewOrder:
        # The command line shows these too, so they have to exist at run time.
        found |= {term.name: term.description for term in ORDER_TERMS}
    for pair in pairwise(_classes(kind.__module__)[kind.__name__].body):
        match pair:
            case (
                ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                ast.Expr(ast.Constant(str(text))),
            ):
                found[name.removesuffix("_units")] = text
    return found


@cache
def _classes(module: str) -> dict[str, ast.ClassDef]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}
