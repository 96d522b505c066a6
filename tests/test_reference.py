"""Checks that the manual's generated reference matches the code."""

import shutil
from typing import Annotated

import pytest
import typer

from bursa_protocol import Reason, Request
from bursa_protocol.requests import BaseRequest
from bursa_server.config.tables import GatewayConfig
from tools.reference import commands, descriptions, structs
from tools.reference.descriptions import REFERENCE, GenerationError
from tools.reference.pages import stale_pages


def test_no_page_is_stale():
    assert [page.name for page in stale_pages()] == [], "Run `make docs`, and commit the result."


def test_an_edited_table_is_restored_and_the_prose_is_kept(tmp_path):
    page = shutil.copytree(REFERENCE, tmp_path / "reference") / "configuration.md"
    text = page.read_text("utf-8") + "More prose.\n"
    page.write_text(text.replace("`max_connections`", "`connections`"), "utf-8")
    assert stale_pages(page.parent)[page] == text

    page.write_text(text.replace("<!-- end generated -->", "", 1), "utf-8")
    with pytest.raises(GenerationError, match="generated: gateway"):
        stale_pages(page.parent)


@pytest.mark.parametrize(
    ("kind", "field", "generate"),
    [
        (GatewayConfig, "tls_key", lambda: structs.keys(GatewayConfig)),
        (Reason, "RATE", structs.codes),
        (BaseRequest, "order", lambda: structs.messages(Request)),
    ],
)
def test_a_field_without_a_description_is_an_error(kind, field, generate, monkeypatch):
    monkeypatch.delitem(descriptions._own_descriptions(kind), field)
    with pytest.raises(GenerationError, match=rf"\.{field} needs a docstring"):
        generate()


def test_an_option_without_help_is_an_error(monkeypatch):
    app = typer.Typer(add_completion=False)

    @app.command()
    def run(seed: Annotated[int, typer.Option(metavar="N")] = 1):
        """Runs."""

    monkeypatch.setattr(commands, "app", app)
    with pytest.raises(GenerationError, match="--seed N of `bursa` needs a help text"):
        commands.commands()
