"""pycrate's decoders, made safe to call from any thread."""

import importlib
import threading
from functools import cache
from typing import Any, Literal

from xapp.ran.messages.measurements import DecodeError

MOST_BYTES = 16_000  # An RRC message holds at most 9,000.

# pycrate keeps the value in the type, and the codec's state in its class.
_one_at_a_time = threading.Lock()


def decode(module: str, definitions: str, name: str, rules: Literal["uper", "aper"], content: bytes) -> Any:
    """The first use of a module takes up to a second."""
    if not 0 < len(content) <= MOST_BYTES:
        raise DecodeError
    with _one_at_a_time:
        kind = _type(module, definitions, name)
        try:
            getattr(kind, f"from_{rules}")(content)
            return kind.get_val()
        except Exception as error:  # Damage surfaces as many kinds, IndexError and AssertionError among them.
            raise DecodeError from error


@cache
def _type(module: str, definitions: str, name: str) -> Any:
    importlib.import_module("pycrate_asn1rt.asnobj").ASN1Obj._SILENT = True
    return getattr(getattr(importlib.import_module(f"pycrate_asn1dir.{module}"), definitions), name)
