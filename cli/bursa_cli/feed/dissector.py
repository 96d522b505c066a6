"""Generates the Wireshark dissector, which is `dissector.lua` with the schema as a Lua table."""

import json
from importlib.resources import files
from typing import Any

from bursa_protocol.schema import Description


def generate(schema: Description) -> str:
    messages = "".join(
        f"  [{each['tag']}] = {_lua({key: each[key] for key in ('name', 'fields')})},\n"
        for each in schema["messages"]
    )
    template = files(__package__).joinpath("dissector.lua").read_text("utf-8")
    return template.replace("--[[MESSAGES]]", f"\n{messages}").replace(
        "{--[[CODES]]}", _lua(schema["codes"])
    )


def _lua(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"[{_lua(key)}]={_lua(item)}" for key, item in value.items() if key != "default")
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"{{{', '.join(map(_lua, value))}}}"
    return json.dumps(value)
