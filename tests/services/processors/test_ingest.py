import random

import pytest

from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.stream import Progress, Waveforms
from stopewatch.records.headers import scan
from stopewatch.times import NS, format_time
from stopewatch_services.processors.ingest import Ingest
from tests.support.records import T0_NS, contents, described, in_year, noise, records, split, with_bad_samples
from tests.support.sites import write_site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("site"))


def send(ingest, pieces, until_s=None, final=False):
    for piece in pieces:
        assert not list(ingest.handle(Waveforms(data=piece)))
    return [] if until_s is None else list(ingest.handle(Progress(until_ns=T0_NS + until_s * NS, final=final)))


def test_disorder_and_repeats_leave_the_batches_as_they_were(site):
    segments = [noise(f"S00{n}", f"GP{axis}", seconds=2, seed=n) for n in (1, 2, 5) for axis in "EZ"]
    pieces = [record for segment in segments for record in records(segment)]
    shuffled = random.Random(0).sample(pieces + pieces[5:15], len(pieces) + 10)
    tidy, messy = Ingest(site), Ingest(site)
    batches = send(tidy, [b"".join(pieces)], 1) + send(tidy, [], 2)
    assert send(messy, shuffled, 1) + send(messy, [], 2) == batches
    assert (tidy.drops, messy.drops) == ({}, {"repeated record": 10})
    assert contents(batches) == described(segments)
    assert [batch.shard for batch in batches] == list(range(site.shards)) * 2
    for batch in batches:
        index = scan(batch.data)
        assert all(batch.until_ns - NS <= start_ns < batch.until_ns for start_ns in index.rows["start_ns"])
        assert all(site.shard_of(site.sensor_for(*name, T0_NS)) == batch.shard for name in index.channels)
        assert index.by_channel_and_time().tolist() == list(range(len(index)))


def test_what_is_left_out_is_counted(site):
    ingest, good = Ingest(site), records(noise(at_s=1))
    send(ingest, [], 1)
    batches = send(ingest, [records(noise())[0], records(noise("OTHER"))[0], in_year(good[0], 2426), *good], 2)
    assert split(batches[0].data) == good
    assert ingest.drops == {"late record": 1, "unknown sensor": 1, "corrupt record": 1}


def test_a_sound_repeat_replaces_a_corrupt_record(site):
    good = records(noise())
    assert split(send(Ingest(site), [with_bad_samples(good[2]), *good], 1)[0].data) == good


def test_a_record_from_the_future_makes_no_other_late(site):
    ingest, good = Ingest(site), records(noise())
    assert split(send(ingest, [in_year(good[0], 2140), *good], 1)[0].data) == good
    assert not ingest.drops


def test_a_final_progress_empties_the_buffer_and_forgets_the_clock(site):
    ingest, newer, older = Ingest(site), noise(at_s=100, seconds=2), noise()
    assert contents(send(ingest, records(newer), 101, final=True)) == described([newer])
    assert send(ingest, [], 101, final=True) == []
    assert contents(send(ingest, records(older), 1)) == described([older])
    assert send(ingest, [], 1) == []


def test_held_records_survive_a_restart(site):
    before, after = Ingest(site), Ingest(site)
    batches = send(before, records(noise(seconds=2)), 1)
    after.restore(unpack_state(pack_state(before.snapshot())))
    assert contents(batches + send(after, records(noise())[:1], 2)) == described([noise(seconds=2)])


def test_records_count_only_while_their_sensor_is_in_use(tmp_path):
    ingest = Ingest(write_site(tmp_path, start=format_time(T0_NS + NS), end=format_time(T0_NS + 2 * NS)))
    parts = [noise(at_s=at_s) for at_s in range(3)]
    data = b"".join(record for part in parts for record in records(part))
    assert contents(send(ingest, [data], 3)) == described(parts[1:2])
