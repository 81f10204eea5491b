"""Today's public interface, and how it falls short of an earlier one."""

import inspect

import typer

import xapp.client
from xapp.cli.main import app
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings

PROSE = {"description", "summary", "title", "examples", "example", "tags", "version"}
CAPS = {
    "minimum": 1,
    "exclusiveMinimum": 1,
    "minLength": 1,
    "minItems": 1,
    "maximum": -1,
    "maxLength": -1,
    "maxItems": -1,
}


def surface():
    commands = typer.main.get_command(app).commands
    methods = (xapp.client.Client.__init__, xapp.client.Client.send, xapp.client.Client.close)
    return {
        "flags": [
            f"{name} {flag}"
            for name, each in commands.items()
            for option in each.params
            for flag in (*option.opts, *option.secondary_opts)
        ],
        "variables": [f"BEAMMAP_{name.upper()}" for name in Settings.model_fields],
        "metrics": [family.name for family in Metrics().registry.collect() if family.name.startswith("beammap_")],
        "python": [
            *xapp.client.__all__,
            *(f"{each.__qualname__}({name})" for each in methods for name in inspect.signature(each).parameters),
        ],
    }


def breaks(old, new, where=""):
    """Where an OpenAPI document no longer holds what an older one did. Only additions that bind are breaks."""
    if isinstance(old, dict) and isinstance(new, dict):
        named = where.endswith("/properties")
        for key in old.keys() - (set() if named else PROSE):
            if key in CAPS and not named:
                yield from [f"{where}/{key}"] * (key in new and CAPS[key] * (new[key] - old[key]) > 0)
            else:
                yield from breaks(old[key], new.get(key), f"{where}/{key}")
        yield from (
            f"{where}/{key}"
            for key in new.keys() - old.keys()
            if not named and key in (*CAPS, "required", "enum", "pattern")
        )
    elif isinstance(old, list) and isinstance(new, list):
        yield from (where for each in old if all(any(breaks(each, other)) for other in new))
        if where.endswith("/required"):
            yield from (f"{where}/{name}" for name in new if name not in old)
        if where.endswith("/parameters"):
            yield from (
                f"{where}/{each['name']}"
                for each in new
                if each["required"] and each["name"] not in [other["name"] for other in old]
            )
    elif old != new:
        yield where or "/"
