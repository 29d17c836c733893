"""The live watermark, on a simulated wall clock. Times are seconds from the start of the data."""

from dataclasses import replace

import pytest

from stopewatch.messages.codec import encode, pack_state, unpack_state
from stopewatch.messages.links import Link, Reception
from stopewatch.messages.stream import RecordBatch, Tick, Waveforms
from stopewatch.records.decoding import decode
from stopewatch.records.headers import scan
from stopewatch.times import NS, to_ns
from stopewatch_services.processors import ingest as module
from stopewatch_services.processors.ingest import Ingest
from tests.support.records import T0_NS, between, contents, described, in_year, noise, records
from tests.support.sites import scattered, write_site

SEGMENTS = [noise(f"S00{n}", f"GP{axis}", seconds=12, seed=n) for n in range(1, 7) for axis in "NZ"]
FIRST, OTHERS = SEGMENTS[:2], SEGMENTS[2:]
PROMPT_S = 0.25  # a record and a tick


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("site"), scattered(6))


def arriving(segments, late_s=0.0, record_bytes=512):
    """Each record with the time at which it comes."""
    some = [record for segment in segments for record in records(segment, record_bytes)]
    return [((scan(record).rows["end_ns"][0] - T0_NS) / NS + late_s, record) for record in some]


def shifted(segments, by_s):
    return [replace(segment, start_ns=segment.start_ns + to_ns(by_s)) for segment in segments]


def parts(segments, start_s, stop_s=None):
    return [between(segment, start_s, stop_s) for segment in segments]


def link(connected=True, catching_up=False):
    return Link(server="a", connected=connected, catching_up=catching_up, detail="")


class Run:
    def __init__(self, site, arrivals, until_s=18, paused=(0, 0), restarting=False):
        self.ingest, self.outputs, self.lags_s = Ingest(site), [], {}
        waiting = sorted(arrivals, key=lambda arrival: arrival[0])[::-1]
        for tenth in range(10 * until_s):
            now_s = tenth / 10
            if paused[0] < now_s < paused[1]:
                continue
            due = [waiting.pop()[1] for _ in range(sum(at_s <= now_s for at_s, _ in waiting))]
            data = b"".join(each for each in due if isinstance(each, bytes))
            links = [each for each in due if isinstance(each, Link)]
            for message in [*links, *[Waveforms(data=data)] * bool(data), Tick(wall_ns=T0_NS + to_ns(now_s))]:
                self.outputs += self.ingest.handle(message)
            if batches := self.of(RecordBatch):
                self.lags_s[now_s] = now_s - (batches[-1].until_ns - T0_NS) / NS
            if restarting:
                state, self.ingest = pack_state(self.ingest.snapshot()), Ingest(site)
                self.ingest.restore(unpack_state(state))

    def of(self, kind):
        return [message for message in self.outputs if isinstance(message, kind)]

    def lag_s(self, start_s, stop_s=12):
        return max(lag_s for now_s, lag_s in self.lags_s.items() if start_s <= now_s < stop_s)

    def has(self, segments):
        """Whether all these samples were passed on, at their times."""
        found = decode(b"".join(batch.data for batch in self.of(RecordBatch)))
        return all(
            any(
                each.id == wanted.id
                and each.start_ns <= wanted.start_ns
                and wanted.end_ns <= each.end_ns
                and wanted.samples.tobytes() in each.samples.tobytes()
                for each in found
            )
            for wanted in segments
        )

    def first_sensor(self, field):
        return [getattr(reception.sensors[0], field) for reception in self.of(Reception)]


def test_sound_data_passes_promptly_and_its_end_after_the_silence(site):
    run = Run(site, arriving(SEGMENTS))
    assert contents(run.of(RecordBatch)) == described(SEGMENTS) and not run.ingest.drops
    assert run.lag_s(2) < PROMPT_S
    assert sum(batch.final for batch in run.of(RecordBatch)) == site.shards
    assert max(run.first_sensor("silent_s")[:12]) < 0.2 and run.first_sensor("silent_s")[-1] > 4


def test_swaps_and_repeats_change_nothing_and_a_lost_record_costs_a_moment(site):
    first = arriving(FIRST)
    (early_s, early), (late_s, late) = first[30:32]
    first[30:32] = [(early_s, late), (late_s, early)]
    repeats = [(6.0, record) for at_s, record in first if 5 < at_s < 6]
    run = Run(site, first + repeats + arriving(OTHERS))
    assert contents(run.of(RecordBatch)) == described(SEGMENTS)
    run = Run(site, first[:50] + first[51:] + arriving(OTHERS))
    assert not run.ingest.drops and run.lag_s(2) < 0.9


def test_overlapping_records_lose_no_sample(site):
    run = Run(site, arriving(parts(FIRST, 0, 5)) + arriving(parts(FIRST, 4.9), 0.15) + arriving(OTHERS))
    assert run.has(parts(FIRST, 0, 5) + parts(FIRST, 5) + OTHERS) and not run.ingest.drops


def test_a_sensor_that_never_sends_holds_nobody(site):
    run = Run(site, arriving(OTHERS))
    assert run.lag_s(2) < PROMPT_S and run.has(OTHERS) and run.first_sensor("silent_s")[10] > 9


@pytest.mark.parametrize(
    ("middle", "symptom"),
    [
        ([], "silent_s"),
        (arriving(parts(FIRST, 3, 6), late_s=2), "late_records"),
        (arriving(shifted(parts(FIRST, 3, 8), -2), late_s=2), "late_records"),
        (arriving(shifted(parts(FIRST, 3, 8), 86400), late_s=-86400), "ahead_records"),
    ],
    ids=["silent", "late", "clock back", "clock ahead"],
)
def test_a_faulty_sensor_holds_the_rest_briefly_and_comes_back(site, middle, symptom):
    arrivals = arriving(parts(FIRST, 0, 3) + parts(FIRST, 8) + OTHERS) + middle
    run = Run(site, arrivals)
    assert run.has(OTHERS + parts(FIRST, 8.5))
    assert run.lag_s(2) < 1.5 and run.lag_s(5, 8) < PROMPT_S and run.lag_s(9.5) < PROMPT_S
    assert max(run.first_sensor(symptom)[3:9]) > 1 and run.first_sensor(symptom)[12] < 0.2
    assert list(map(encode, Run(site, arrivals, restarting=True).outputs)) == list(map(encode, run.outputs))


@pytest.mark.parametrize(("year", "reason"), [(2140, "record from the future"), (2426, "corrupt record")])
@pytest.mark.parametrize("at_s", [0, 4])
def test_a_packet_dated_far_ahead_makes_nothing_late(site, year, reason, at_s):
    run = Run(site, [(at_s, in_year(records(FIRST[0])[0], year)), *arriving(SEGMENTS)])
    assert contents(run.of(RecordBatch)) == described(SEGMENTS)
    assert run.ingest.drops == {reason: 1} and run.lag_s(2) < PROMPT_S


def test_a_slow_channel_holds_nobody_and_long_records_lose_nothing(site):
    run = Run(site, arriving([*SEGMENTS, noise(channel="EKO", seconds=12, rate_hz=50)]))
    assert run.lag_s(2) < PROMPT_S and not any(run.first_sensor("late_records"))
    run = Run(site, arriving(parts(FIRST, 0, 1.01) + OTHERS) + arriving(parts(FIRST, 1.01), record_bytes=4096))
    assert run.has(parts(FIRST, 3.5) + OTHERS)
    assert Run(site, arriving(SEGMENTS, record_bytes=4096)).has(SEGMENTS)


def test_a_backlog_that_comes_channel_by_channel_loses_nothing(site):
    backlog = [(k, record) for k, segment in enumerate(SEGMENTS) for record in records(segment)]
    run = Run(site, [(0, link(catching_up=True)), *backlog, (12, link())])
    assert contents(run.of(RecordBatch)) == described(SEGMENTS)
    assert not any(run.first_sensor("silent_s")[:12])


def test_a_backlog_is_not_held_beyond_the_bound(site, monkeypatch):
    monkeypatch.setattr(module, "HELD_BYTES", 100_000)
    run = Run(site, [(0, link(catching_up=True)), *arriving(OTHERS + parts(FIRST, 0, 4))])
    assert run.lag_s(9) < PROMPT_S and run.has(parts(OTHERS, 0, 11))


def test_a_pause_of_this_machine_makes_nobody_silent_or_late(site):
    first = [(8.3 if 3 < at_s < 8.3 else at_s, record) for at_s, record in arriving(FIRST)]
    run = Run(site, first + arriving(OTHERS), paused=(3, 8))
    assert contents(run.of(RecordBatch)) == described(SEGMENTS) and max(run.first_sensor("silent_s")[:7]) < 0.5


def test_a_short_outage_of_the_only_server_leaves_no_trace(site):
    arrivals = [(9.0 if 3 < at_s < 9 else at_s, record) for at_s, record in arriving(SEGMENTS)]
    run = Run(site, [*arrivals, (3, link(connected=False)), (9, link())])
    assert contents(run.of(RecordBatch)) == described(SEGMENTS)
    assert sum(batch.final for batch in run.of(RecordBatch)) == site.shards


@pytest.mark.parametrize("leap_s", [3600, -3600, 20 * 365 * 86400])
def test_the_watermark_follows_a_leap_of_the_whole_array(site, leap_s):
    after = shifted(parts(SEGMENTS, 3), leap_s)
    run = Run(site, arriving(parts(SEGMENTS, 0, 3)) + arriving(after, -leap_s))
    assert run.has(parts(SEGMENTS, 0, 3) + parts(after, 0 if leap_s > 0 else 5))
