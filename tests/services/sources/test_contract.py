"""What every source must do. A new kind of source adds one entry to KINDS."""

import gzip
from contextlib import ExitStack, closing

import pytest

from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.stream import Progress, Waveforms
from stopewatch.records.encoding import encode
from stopewatch.records.headers import scan
from stopewatch_services.sources.opening import open_source
from tests.support.records import contents, described, noise
from tests.support.sites import write_site

SEGMENTS = [noise(f"S00{n}", at_s=at_s, seconds=20, rate_hz=250.0, seed=n) for n in (1, 2) for at_s in (n, 90_000)]


def plain_files(folder):
    for number, segment in enumerate(SEGMENTS):
        (folder / f"{number}.mseed").write_bytes(encode(segment))
    return [str(folder)]


def one_gzipped_file(folder):
    (folder / "all.gz").write_bytes(gzip.compress(b"".join(encode(segment, version=3) for segment in SEGMENTS)))
    return [str(folder / "all.gz")]


KINDS = [plain_files, one_gzipped_file]


@pytest.fixture(params=KINDS)
def opened(request, tmp_path):
    """Opens the same source anew at each call."""
    site, specs = write_site(tmp_path), request.param(tmp_path)
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(open_source(site, specs)))


def test_every_sample_is_sent_once(opened):
    assert contents(opened().messages()) == described(SEGMENTS)


def test_progress_keeps_its_promise_and_ends_with_a_final_one(opened):
    messages, promised_ns = list(opened().messages()), 0
    for message in messages:
        if isinstance(message, Waveforms):
            assert scan(message.data).rows["start_ns"].min() >= promised_ns
        else:
            assert message.until_ns >= promised_ns
            promised_ns = message.until_ns
    assert [message for message in messages if isinstance(message, Progress) and message.final] == messages[-1:]
    assert promised_ns == max(segment.end_ns for segment in SEGMENTS)


def test_it_continues_exactly_from_between_any_two_messages(opened):
    source = opened()
    positions, messages = [pack_state(source.position())], []
    for message in source.messages():
        messages.append(message)
        positions.append(pack_state(source.position()))
    for done, position in enumerate(positions):
        resumed = opened()
        resumed.seek(unpack_state(position))
        assert list(resumed.messages()) == messages[done:]
        assert pack_state(resumed.position()) == positions[-1]
        assert resumed.notes == source.notes


def test_the_share_done_rises_from_zero_to_one(opened):
    source = opened()
    shares = [source.progress(), *(source.progress() for _ in source.messages())]
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
