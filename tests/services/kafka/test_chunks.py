import random

import pytest

from stopewatch.errors import UnreadableMessageError
from stopewatch_services.kafka.chunks import PIECE_BYTES, Joiner, split

LARGE, OTHER = (random.Random(seed).randbytes(2 * PIECE_BYTES + 1) for seed in (1, 2))


def joined(messages):
    joiner = Joiner()
    return [value for headers, piece in messages if (value := joiner.add(headers, piece)) is not None]


@pytest.mark.parametrize(("size", "pieces"), [(0, 1), (PIECE_BYTES, 1), (PIECE_BYTES + 1, 2), (2 * PIECE_BYTES, 2)])
def test_a_value_comes_back(size, pieces):
    messages = split(LARGE[:size])
    assert len(messages) == pieces
    assert joined(messages) == [LARGE[:size]]


def test_half_a_value_is_never_given_nor_mixed_into_the_next():
    assert joined([*split(OTHER)[:2], *split(LARGE), *split(LARGE)[1:], *split(b"small")]) == [LARGE, b"small"]


def test_writers_may_interleave():
    assert joined([piece for pair in zip(split(LARGE), split(OTHER), strict=True) for piece in pair]) == [LARGE, OTHER]


def test_a_dead_writers_pieces_are_let_go_in_the_end():
    joiner = Joiner()
    joiner.add(*split(LARGE)[0], offset=7)
    joiner.add([], b"small", offset=8)
    assert joiner.first_offset == 7
    for _ in range(20_000):
        joiner.add([], b"small")
    assert joiner.first_offset is None and not joiner.pending


@pytest.mark.parametrize("label", [b"", b"2 " + b"a" * 32 + b" 0 2", b"1 " + b"a" * 32 + b" 2 2", b"\xff"])
def test_a_bad_label_is_unreadable(label):
    with pytest.raises(UnreadableMessageError, match="piece"):
        Joiner().add([("chunk", label)], b"piece")
