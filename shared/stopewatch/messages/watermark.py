"""Telling a stream's next message from one that is delivered again."""

import msgspec

_LONGEST_REPEAT_NS = 60 * 10**9


class Watermark(msgspec.Struct):
    """How far one stream has come. Within a pass its watermarks rise, and a final message ends the pass."""

    until_ns: int | None = None  # None between passes
    closed_ns: int | None = None  # where the last pass ended

    def advance(self, until_ns: int, final: bool) -> bool:
        """Take note of a message. False if it is a repeat."""
        if final:
            if self.until_ns is None and until_ns == self.closed_ns:
                return False
            self.until_ns, self.closed_ns = None, until_ns
        elif self.until_ns is not None and until_ns <= self.until_ns:
            return False
        else:
            self.until_ns = until_ns
        return True


def is_repeat(wall_ns: int, latest_ns: int | None) -> bool:
    """Whether a message that is dated by the wall clock came before. A much older date means that the clock was set."""
    return latest_ns is not None and 0 <= latest_ns - wall_ns < _LONGEST_REPEAT_NS
