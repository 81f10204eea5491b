"""As much of aligned PER (X.691) as E2SM-RC's indications need."""

from xapp.ran.messages.measurements import DecodeError


class Reader:
    def __init__(self, content: bytes) -> None:
        self._content, self._bit = content, 0

    def bits(self, count: int) -> int:
        first, end = self._bit, self._bit + count
        if end > 8 * len(self._content):
            raise DecodeError
        self._bit = end
        return int.from_bytes(self._content[first // 8 : (end + 7) // 8]) >> (-end % 8) & ((1 << count) - 1)

    def octets(self, count: int) -> bytes:
        self._bit += -self._bit % 8
        return self.bits(8 * count).to_bytes(count)

    def length(self) -> int:
        """An unbounded length. One of 16,384 or more would come in fragments, and no report is that long."""
        first = self.octets(1)[0]
        if first >= 0xC0:
            raise DecodeError
        return first if first < 0x80 else (first & 0x3F) << 8 | self.octets(1)[0]

    def string(self) -> bytes:
        """A length and that many octets: an unbounded string or number, or an open type."""
        return self.octets(self.length())

    def number(self, size_bits: int) -> int:
        """A number with a range of over 65,536, less its lower bound. Its size in octets comes first."""
        return int.from_bytes(self.octets(self.bits(size_bits) + 1))

    def list_size(self) -> int:
        """Of a list of 1 to 65,535 items."""
        return int.from_bytes(self.octets(2)) + 1

    def choice(self, index_bits: int) -> int | None:
        """The alternative of an extensible choice. One from a later version is skipped, and gives None."""
        if not self.bits(1):
            return self.bits(index_bits)
        self.bits(7)
        self.string()
        return None

    def skip_additions(self, extended: int) -> None:
        """What a later version has added to a sequence whose first bit was `extended`."""
        if extended:
            for _ in range(self.bits(self.bits(7) + 1).bit_count()):
                self.string()
