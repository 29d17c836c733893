import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.seismic import Candidate, Candidates, Window
from stopewatch.messages.stream import RecordBatch
from stopewatch.records.encoding import encode
from stopewatch.records.headers import scan
from stopewatch.times import NS, to_ns
from stopewatch_services.processors import cutter as cutter_module
from stopewatch_services.processors.cutter import Cutter
from tests.support.records import T0_NS, noise, split
from tests.support.sites import write_site

STATIONS = {0: "S001", 4: "S005"}  # both in shard 0


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("site"))


def batch(second, final=False):
    data = b"".join(encode(noise(station, at_s=second)) for station in STATIONS.values())
    return RecordBatch(shard=0, until_ns=T0_NS + (second + 1) * NS, data=data, final=final)


def candidate(at_s, seconds=0.5, sensors=(0, 1, 4)):
    start_ns = T0_NS + to_ns(at_s)
    windows = [Window(sensor=sensor, start_ns=start_ns, end_ns=start_ns + to_ns(seconds)) for sensor in sensors]
    return Candidate(
        id=str(at_s), time_ns=start_ns, position=(0, 0, 0), significance=9, margin=1, tolerance_s=0, windows=windows
    )


def found(until_s, *candidates, final=False):
    return Candidates(until_ns=T0_NS + to_ns(until_s), found=list(candidates), final=final)


# Three passes: the second is older than the first, and the third is a single message on each topic.
BATCHES = [batch(100), batch(101), batch(102), batch(103, True), batch(0), batch(1, True), batch(50, True)]
CANDIDATES = [
    found(100.2, candidate(100.1, 2.5), candidate(100.15, 0.1, [4])),
    found(100.2, candidate(100.8)),
    found(103, candidate(101.0, sensors=[1])),
    found(104, candidate(103.8), final=True),
    found(0.9, candidate(0.7)),
    found(2, final=True),
    found(51, candidate(50.5), final=True),
]


def overlapping(wanted):
    """The plain answer: look through every record."""
    picked = []
    for record in split(b"".join(each.data for each in BATCHES)):
        index = scan(record)
        picked += [
            record
            for window in wanted.windows
            if STATIONS.get(window.sensor) == index.channels[0].station
            and index.rows["start_ns"][0] < window.end_ns
            and index.rows["end_ns"][0] > window.start_ns
        ]
    return b"".join(picked)


@pytest.fixture(scope="module")
def expected():
    return [(each, overlapping(each)) for message in CANDIDATES for each in message.found]


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(st.permutations([0] * len(BATCHES) + [1] * len(CANDIDATES)), st.randoms(use_true_random=True))
def test_any_interleaving_with_repeats_and_restarts_gives_the_same_cuts(site, expected, turns, chance):
    topics, cutter, cuts = [iter(BATCHES), iter(CANDIDATES)], Cutter(site), []
    for turn in turns:
        message = next(topics[turn])
        for _ in range(chance.choice([1, 1, 2])):
            cuts += cutter.handle(message)
            if chance.random() < 0.3:
                state, cutter = unpack_state(pack_state(cutter.snapshot())), Cutter(site)
                cutter.restore(state)
    assert [(cut.candidate, cut.data) for cut in cuts] == expected
    assert cutter.snapshot()["passes"] == []


def test_a_candidate_is_answered_as_soon_as_its_records_are_here(site):
    cutter = Cutter(site)
    answers = [len(list(cutter.handle(m))) for m in (found(0, candidate(0.8, 1.2)), batch(0), batch(1), batch(2))]
    assert answers == [0, 0, 1, 0]


def test_memory_stays_flat(site, monkeypatch):
    monkeypatch.setattr(cutter_module, "HISTORY_BYTES", 4 * len(batch(0).data))
    cutter = Cutter(site)
    for second in range(50):
        cutter.handle(batch(second))
        cutter.handle(found(second - 0.5))
    assert len(pack_state(cutter.snapshot())) < 1.8 * len(batch(0).data)
    assert not cutter.drops

    for second in range(50, 70):  # the detector has stopped
        cutter.handle(batch(second))
    assert len(pack_state(cutter.snapshot())) < 5 * len(batch(0).data)
    assert cutter.drops


def test_nothing_is_adopted_from_another_site(site):
    old, new = Cutter(site), Cutter(site)
    old.handle(found(0, candidate(0.1)))
    new.adopt(old.snapshot())
    assert not list(new.handle(batch(0)))
