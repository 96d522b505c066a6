"""Writes the reference of the `bursa` command from its Typer app.

The layout of `--help` changes between Typer's releases, so this reads the commands themselves.
"""

import inspect
import re
from collections.abc import Iterator
from enum import Enum
from typing import Any, Literal, get_args, get_origin

import typer
from typer.models import ParameterInfo

from bursa_cli.main import app
from tools.reference.descriptions import GenerationError, with_links
from tools.reference.markup import blocks, bounds, one_of, table


def commands() -> str:
    return blocks(_sections(typer.main.get_command(app), "bursa", "bursa"))


def _sections(command: Any, name: str, usage: str) -> Iterator[str]:
    """Yields the section of a command, and then those of its subcommands."""
    parameters = [each for each in command.params if not each.hidden]
    arguments = [_argument_usage(each) for each in parameters if not _is_option(each)]
    # A group may name further arguments before the usual "COMMAND [ARGS]...".
    arguments += getattr(command, "subcommand_metavar", "").split()[:-2]
    subcommands = {
        f"{name} {word}": each
        for word, each in getattr(command, "commands", {}).items()
        if not each.hidden
    }
    options = ["[OPTIONS]"] * any(map(_is_option, parameters))
    synopsis = " ".join([usage, *options, *arguments, *["COMMAND"] * bool(subcommands)])
    yield f"{'#' * max(2, len(name.split()))} `{name}`"
    yield f"```text\n{synopsis}\n```"
    yield from _paragraphs(command, name)
    if parameters:
        rows = [(f"`{_label(each)}`", _meaning(command, name, each)) for each in parameters]
        yield table(("Argument or option", "Meaning"), rows)
    if subcommands:
        rows = [
            (f"[`{each.name}`](#{path.replace(' ', '-')})", _paragraphs(each, path)[0])
            for path, each in subcommands.items()
        ]
        yield table(("Command", "Purpose"), rows)
    for path, each in subcommands.items():
        yield from _sections(each, path, " ".join([usage, *arguments, each.name]))


def _paragraphs(command: Any, name: str) -> list[str]:
    if not command.help:
        raise GenerationError(f"`{name}` needs a docstring.")
    text = blocks(inspect.cleandoc(part or "") for part in (command.help, command.epilog))
    # A paragraph that starts with a backspace is one that `--help` does not rewrap.
    return [
        f"```text{part[1:]}\n```" if part.startswith("\b") else _prose(part)
        for part in text.split("\n\n")
    ]


def _prose(text: str) -> str:
    """Puts the options that a help text names, such as --seed, in backticks."""
    marked = re.sub(r"`[^`]*`|(--[a-z][\w-]*)", lambda m: f"`{m[1]}`" if m[1] else m[0], text)
    return with_links(" ".join(marked.split()))


def _is_option(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "option")


def _label(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if not _is_option(parameter):
        return str(value).strip("[].")
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _argument_usage(argument: Any) -> str:
    text = _label(argument) + "..." * (argument.nargs == -1)
    return text if argument.required else f"[{text}]"


def _meaning(command: Any, name: str, parameter: Any) -> str:
    declared = inspect.signature(command.callback, eval_str=True).parameters[parameter.name]
    # Older releases of Typer lose an argument's help text, so it is read from the declaration.
    notes = get_args(declared.annotation)
    help_text = next((each.help for each in notes if isinstance(each, ParameterInfo)), None)
    if not help_text:
        raise GenerationError(f"{_label(parameter)} of `{name}` needs a help text.")
    sentences = [_prose(help_text)]
    choices = list(_choices(declared.annotation))
    if not all(choice in help_text for choice in choices):
        sentences.append(f"Choose {one_of(f'`{choice}`' for choice in choices)}.")
    # Older releases of Typer keep a range in the parameter's type.
    limits = getattr(parameter, "type", parameter)
    if text := bounds(getattr(limits, "min", None), getattr(limits, "max", None)):
        sentences.append(f"The range is {text}.")
    if _is_option(parameter):
        sentences += ["It is required."] * parameter.required
        sentences += ["It can be repeated."] * parameter.multiple
    default = getattr(parameter.default, "value", parameter.default)
    if parameter.show_default and default not in (None, "") and not isinstance(default, bool):
        shown = parameter.show_default if isinstance(parameter.show_default, str) else default
        sentences.append(f"The default is `{shown}`.")
    return " ".join(sentences)


def _choices(annotation: Any) -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        yield from (str(each.value) for each in annotation)
    elif get_origin(annotation) is Literal:
        yield from map(str, get_args(annotation))
    else:
        for inner in get_args(annotation):
            yield from _choices(inner)
