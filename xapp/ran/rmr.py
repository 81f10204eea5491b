"""Frames of RMR, the RIC's message router, as they travel over TCP."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from xapp.ran.messages.measurements import DecodeError

TABLE_DATA, TABLE_STATE = 20, 22
HEALTH_CHECK, HEALTH_ANSWER = 100, 101
INDICATION = 12050

LONGEST_FRAME = 2**22
_TRANSPORT_BYTES = 50
# Type, payload length, version; transaction and sender ids; source; node; time; flags in the sender's
# byte order; the lengths of this header and of three sections after it; subscription; source address.
_HEADER = struct.Struct(">iIi32s32s64s32s20x4sIIIIi64s")
_CALL_FLAG = 0x04


@dataclass(frozen=True)
class Frame:
    kind: int
    node: str
    payload: bytes
    head: bytes  # The header and its sections, which hold what a caller needs to know its answer by.

    def answer(self, kind: int, payload: bytes, source: str) -> bytes:
        """The bytes to send back on the same connection."""
        fields = list(_HEADER.unpack_from(self.head))
        fields[:2], fields[5] = (kind, len(payload)), source.encode()[:63]
        fields[7], fields[12] = bytes(byte & ~_CALL_FLAG for byte in fields[7]), -1
        body = _HEADER.pack(*fields) + self.head[_HEADER.size :] + payload
        size = _TRANSPORT_BYTES + len(body)
        return (size.to_bytes(4, "little") + size.to_bytes(4) + b"$").ljust(_TRANSPORT_BYTES, b"\0") + body


class Splitter:
    """Finds the frames in a stream that comes in pieces of any size. After a DecodeError the stream is lost."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, content: bytes) -> Iterator[Frame]:
        buffer = self._buffer
        buffer += content
        while len(buffer) >= 4:
            size = int.from_bytes(buffer[:4], "little")
            if not _TRANSPORT_BYTES + _HEADER.size <= size <= LONGEST_FRAME:
                raise DecodeError
            if len(buffer) < size:
                return
            body = bytes(buffer[_TRANSPORT_BYTES:size])
            del buffer[:size]
            kind, length, _, _, _, _, node, _, *sections, _, _ = _HEADER.unpack_from(body)
            start = sum(sections)
            if sections[0] < _HEADER.size or start + length > len(body):
                raise DecodeError
            yield Frame(
                kind, node.partition(b"\0")[0].decode(errors="replace"), body[start : start + length], body[:start]
            )


class RouteTables:
    """Acknowledges route tables. Their routes are not needed: this xApp only ever answers."""

    def __init__(self) -> None:
        self._name = b""

    def feed(self, payload: bytes) -> Iterator[bytes]:
        """An acknowledgement for each table that ends in this message."""
        for record in payload.rstrip(b"\0").splitlines():
            kind, step, name, *_ = (*(field.strip() for field in record.partition(b"#")[0].split(b"|")), b"", b"")
            if kind in (b"newrt", b"updatert"):
                if step == b"end":
                    yield b"OK " + (self._name or b"<id-missing>") + b" \n\0"
                else:
                    self._name = name[:256]
