"""Replaces the values that are not pinned, and formats the rest for review.

Two kinds of value are masked. Some differ from run to run: ports, password salts, login tokens and
the exchange's random identity. The others are sentences for people, which may be reworded, and the
checksums and file offsets that depend on them. A mask keeps the key or position of its value, and
an empty or null value is never masked.
"""

import json
import re

TEXT = "<text>"
_PROSE_KEYS = {"text", "error", "basis", "phase_name"}
_RANDOM_KEYS = {"identity", "token", "server_time", "resume_at"}
_PASSWORD_HASH = re.compile(r"(scrypt\$\d+\$\d+\$\d+)\$[0-9a-f]{32}\$[0-9a-f]{64}")
_PORT = re.compile(r"^(\d+\.\d+\.\d+\.\d+):[1-9]\d*$")
_LINE_WIDTH = 160


def masked(value, key=None):
    """Returns a copy of decoded JSON or MessagePack with the masks applied at every depth."""
    if isinstance(value, dict):
        return {name: masked(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [masked(item) for item in value]
    if isinstance(value, bytes):
        return f"<bytes {value.hex()}>"
    if value and key in _RANDOM_KEYS:
        return f"<random {type(value).__name__}>"
    if value and isinstance(value, str):
        if key in _PROSE_KEYS:
            return TEXT
        return _PORT.sub(r"\1:<port>", _PASSWORD_HASH.sub(r"\1$<salt>$<hash>", value))
    return value


def masked_csv(text, separator=","):
    """Masks the columns of prose. Quoting, line endings and a byte-order mark stay as they are."""
    cell = re.compile(rf'(?:^|{separator})((?:"[^"]*"|[^"{separator}])*)')
    header, *rows = text.splitlines(keepends=True)
    names = [name.strip('"') for name in cell.findall(header.rstrip("\r\n"))]
    lines = [header]
    for row in rows:
        body = row.rstrip("\r\n")
        cells = [
            f'"{TEXT}"' if name in _PROSE_KEYS and value.strip('"') else value
            for name, value in zip(names, cell.findall(body), strict=True)
        ]
        lines.append(separator.join(cells) + row[len(body) :])
    return "".join(lines)


def keys_only(value):
    """Keeps only the structure of data whose values differ in every run."""
    if isinstance(value, dict):
        return {name: keys_only(item) for name, item in value.items()}
    if isinstance(value, list):
        return [keys_only(item) for item in value[:1] if isinstance(item, dict)]
    return "<value>"


def as_json(value):
    """Returns masked JSON in which each small object and each flat array takes one line."""
    return _format(masked(value), "") + "\n"


def _format(value, indent):
    line = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, dict | list) or len(line) <= _LINE_WIDTH:
        return line
    inner = indent + " "
    if isinstance(value, dict):
        items = [f"{inner}{json.dumps(key)}: {_format(v, inner)}" for key, v in value.items()]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if not any(isinstance(item, dict | list) for item in value):
        return line
    return "[\n" + ",\n".join(inner + _format(item, inner) for item in value) + f"\n{indent}]"
