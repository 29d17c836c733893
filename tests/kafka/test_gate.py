"""The gate before the real ingest, on a clock of the tests' own."""

import msgspec
import numpy as np
import pytest

from stopewatch.messages.alarms import Heartbeat
from stopewatch.messages.stream import Progress, RecordBatch, Tick, Waveforms
from stopewatch.records.headers import scan
from stopewatch.settings.monitoring import Monitoring
from stopewatch.site.loading import load_site
from stopewatch.times import to_ns
from stopewatch_services.kafka.alarms import PathWatch
from stopewatch_services.kafka.arrivals import sound_records
from stopewatch_services.kafka.gate import Gate, GateState, Step
from stopewatch_services.kafka.parcels import Received
from stopewatch_services.processors.ingest import Ingest
from stopewatch_services.sources import files
from tests.support.crashes import arrivals, records_in
from tests.support.records import split
from tests.support.runs import short_mine

NOW_S = 1_800_000_000.0


class Rig:
    def __init__(self, mine, folder):
        self.site, self.folder, self.now_s = load_site(mine.site_path), folder, NOW_S
        self.ingest, self.batches, self.stored = Ingest(self.site), [], b"{}"
        self.restart()

    def restart(self):
        self.gate = Gate(self.site, self.folder, msgspec.json.decode(self.stored, type=GateState), to_ns(self.now_s))

    def step(self, data=b"", control=None):
        """Yields after each write."""
        self.now_s += 0.1
        step = Step(scan(data), self.now_s if data else None, control, {}, drained=True, lagging=False)
        for messages in self.gate.advance(step, to_ns(self.now_s)):
            self.stored = msgspec.json.encode(self.gate.state)
            outputs = [output for message in messages for output in self.ingest.handle(message)]
            self.batches += [one for one in outputs if isinstance(one, RecordBatch)]
            yield

    def send(self, data=b"", control=None, then_s=0.0):
        list(self.step(data, control))
        for _ in range(round(10 * then_s)):
            list(self.step())

    def passes(self):
        """The records of each pass that had any."""
        passes = [[]]
        for batch in self.batches:
            passes[-1] += split(batch.data)
            if batch.final and batch.shard == self.site.shards - 1:
                passes.append([])
        return [sorted(records) for records in passes if records]


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    return short_mine(tmp_path_factory.mktemp("mine"), [], seconds=8)


@pytest.fixture
def rig(mine, tmp_path):
    return Rig(mine, tmp_path)


def stations(mine):
    return [path.read_bytes() for path in sorted(mine.waveforms.iterdir())]


@pytest.mark.parametrize("pause_s", [0, 1.5, 8])
def test_a_recording_that_comes_station_by_station_is_one_pass(mine, rig, pause_s):
    for data in stations(mine):
        rig.send(data, then_s=pause_s)
    rig.send(then_s=4)
    assert rig.passes() == [records_in(mine.waveforms)] and not rig.ingest.drops


def test_a_recording_that_lacks_a_sensor_is_processed_in_the_end(mine, rig):
    rig.send(b"".join(stations(mine)[1:]), then_s=31)
    assert rig.passes() == [sorted(split(b"".join(stations(mine)[1:])))]


def test_a_crash_while_a_recording_is_handed_on_repeats_nothing(mine, rig, monkeypatch):
    monkeypatch.setattr(files, "SLICE_BYTES", 100_000)
    rig.send(b"".join(stations(mine)))
    while rig.gate.state.mode != "recording":
        next(rig.step(), None)
    assert 0 < len(rig.passes()[0]) < len(records_in(mine.waveforms))
    rig.restart()
    rig.send(b"".join(stations(mine)), then_s=4)
    assert rig.passes() == [records_in(mine.waveforms)] and not rig.ingest.drops


def test_a_stream_at_real_speed_is_followed_live(mine, rig):
    data = b""
    for message in arrivals(mine, quiet_s=0):
        if isinstance(message, Tick):
            rig.send(data)
        data = message.data if isinstance(message, Waveforms) else b""
    assert mine.end_ns - rig.batches[-1].until_ns < to_ns(1)
    rig.send(then_s=4)
    assert rig.passes() == [records_in(mine.waveforms)]


def test_no_tick_ends_a_pass_over_files_however_slowly_they_come(mine, rig):
    index = scan(b"".join(stations(mine)))
    early = index.rows["start_ns"] < (half_ns := mine.start_ns + to_ns(4))
    rig.send(then_s=1)
    rig.send(index.extract(early), then_s=1)
    rig.send(control=Progress(until_ns=half_ns), then_s=20)
    rig.send(index.extract(~early), Progress(until_ns=mine.end_ns, final=True))
    assert rig.passes() == [records_in(mine.waveforms)]


def test_a_damaged_message_costs_only_its_damaged_records(mine):
    records, rejected = split(stations(mine)[0]), []
    values = [records[0], b"junk", b"", records[1] + records[2][:300], records[3][:256], records[3][256:], records[4]]
    taken = [(("waveforms", 0), Received(offset, 0.0, None, value)) for offset, value in enumerate(values)]
    index = sound_records(taken, lambda _, record, __: rejected.append(record.offset))
    assert rejected == [1, 2, 3, 4, 5]
    assert index.extract(np.arange(len(index))) == records[0] + records[1] + records[4]


def test_a_worker_that_stops_on_the_alert_path_raises_the_alarm_until_it_is_back():
    watch, alarms = PathWatch(Monitoring(), 1, 0.0), {}
    for now_s in range(100):
        for name in ("ingest", "trigger", "detector", "cutter", "locator", "catalog"):
            if name != "locator" or not 30 < now_s < 70:
                watch.hear(Heartbeat(service=name, waiting_s={0: 0.1}), now_s)
        alarms[now_s] = watch.judge(now_s)
    assert alarms[40] is None and "locator" in alarms[60] and alarms[75] is None
