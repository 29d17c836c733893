"""The health processor and the alerter together, on made-up reports. Both are restarted after every message."""

from dataclasses import replace

import pytest

from stopewatch.messages.alarms import Alarm
from stopewatch.messages.alerts import Alert
from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.health import ChannelVitals, Health, Vitals
from stopewatch.messages.links import Link, Reception, SensorReception
from stopewatch.messages.stream import Tick
from stopewatch.site.loading import load_site
from stopewatch.times import NS
from stopewatch_services.processors.alerter import Alerter
from stopewatch_services.processors.health import HealthJudge
from tests.support.mines import START_NS, array, build_mine

SENSORS = range(6)
WELL = {"silent_s": 0.1, "behind_s": 0.0, "late_records": 0, "ahead_records": 0}


class Watch:
    def __init__(self, site):
        self.site, self.now_ns, self.out = site, START_NS, []
        self.processors = [HealthJudge(site), Alerter(site)]

    def send(self, message):
        self.out.append(message)
        for place, processor in enumerate(self.processors):
            if isinstance(message, processor.consumes):
                made = list(processor.handle(message))
                self.processors[place] = type(processor)(self.site)
                self.processors[place].restore(unpack_state(pack_state(processor.snapshot())))
                assert not self.processors[place].handle(message), "a repeat must change nothing"
                for output in made:
                    self.send(output)

    def data(self, seconds, sensors=SENSORS, final=False, noise=20.0, louder=SENSORS):
        channels = [
            ChannelVitals(
                sensor=sensor,
                channel="GPZ",
                second=self.now_ns // NS + n,
                rate_hz=2000.0,
                noise=noise if sensor in louder else 20.0,
            )
            for n in range(seconds)
            for sensor in sensors
        ]
        self.now_ns += seconds * NS
        self.send(Vitals(shard=0, until_ns=self.now_ns, channels=channels, final=final))

    def live(self, seconds, odd=(), report=lambda n: {"silent_s": n + 1.0, "behind_s": n + 1.0}):
        """The `odd` sensors give no data, and are reported as `report` says."""
        for n in range(seconds):
            self.data(1, [sensor for sensor in SENSORS if sensor not in odd])
            sensors = [SensorReception(sensor=one, **WELL | (report(n) if one in odd else {})) for one in SENSORS]
            self.send(Reception(wall_ns=self.now_ns, watermark_ns=None, newest_ns=None, sensors=sensors))

    def statuses(self, station):
        return [one.status for one in self.out if isinstance(one, Health) and one.station == station]

    @property
    def alerts(self):
        return [one for one in self.out if isinstance(one, Alert)]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    path = build_mine(tmp_path_factory.mktemp("site"), [], instruments=array(6), seconds=0.1).site_path
    path.write_text("shards = 1\n" + path.read_text())
    return load_site(path)


@pytest.fixture
def watch(site):
    return Watch(site)


def test_triggered_cuts_and_their_end_make_nothing_silent(watch):
    for _ in range(4):
        watch.data(2)
        watch.data(12, [0, 1])
        watch.now_ns += 3600 * NS
    watch.data(0, final=True)
    assert (watch.statuses("S06"), watch.alerts) == (["ok"], [])


def test_a_sensor_that_never_sends_is_silent_unless_outside_its_dates(site):
    watch = Watch(replace(site, sensors=(*site.sensors[:5], replace(site.sensors[5], end_ns=START_NS))))
    watch.data(3, range(4), final=True)
    assert (watch.statuses("S05"), watch.statuses("S06")) == (["waiting", "silent"], ["inactive"])


def test_a_long_coda_on_the_whole_array_is_not_noise(watch):
    watch.data(5)
    watch.data(40, noise=2000.0)
    assert watch.statuses("S01") == ["ok"]


@pytest.mark.parametrize(("pause_s", "statuses"), [(0, ["ok", "noisy"]), (86_400, ["ok"])])
def test_noise_is_held_against_the_recent_level_only(watch, pause_s, statuses):
    watch.data(5)
    watch.now_ns += pause_s * NS
    watch.data(12, noise=120.0, louder=[0])
    assert watch.statuses("S01") == statuses


def test_a_slow_start_is_not_blind_but_one_with_no_data_is(watch):
    watch.live(10, SENSORS)
    assert watch.alerts == []
    watch.live(2, SENSORS, lambda n: {"silent_s": 11.0 + n})
    assert [(alert.rule, alert.level, alert.state) for alert in watch.alerts] == [("blind", "red", "open")]


def test_each_stop_of_all_data_is_an_episode_of_its_own(watch):
    for _ in range(2):
        watch.live(12)
        watch.live(6, SENSORS)
    watch.live(2)
    assert [(alert.state, alert.revision) for alert in watch.alerts] == [("open", 1), ("cleared", 2)] * 2
    first, first_cleared, second, second_cleared = (alert.id for alert in watch.alerts)
    assert first == first_cleared != second == second_cleared


def test_a_restart_does_not_clear_a_blind_alert(watch):
    watch.live(15, SENSORS)
    watch.now_ns += 600 * NS
    watch.live(15, SENSORS)
    assert [alert.state for alert in watch.alerts] == ["open"]


@pytest.mark.parametrize(
    ("status", "report"),
    [
        ("silent", lambda n: {"silent_s": n + 1.0, "behind_s": n + 1.0}),
        ("late", lambda n: {"silent_s": n + 1.0, "behind_s": n + 1.0} if n < 2 else {"behind_s": 3, "late_records": 9}),
        ("clock", lambda n: {"behind_s": min(n + 1.0, 2.0), "late_records": 9}),
        ("clock", lambda n: {"ahead_records": 9}),
    ],
)
def test_a_fault_of_arrival_is_named_and_passes(watch, status, report):
    watch.live(12)
    watch.live(15, [0], report)
    assert watch.statuses("S01")[-1] == status
    watch.live(12)
    assert set(watch.statuses("S01")[1:-1]) == {status}
    assert (watch.statuses("S01")[-1], watch.statuses("S02"), watch.alerts) == ("ok", ["ok"], [])


def test_records_that_all_come_too_late_are_blindness(watch):
    watch.live(12)
    watch.live(9, SENSORS, lambda n: {"late_records": 9})
    assert [(alert.rule, alert.state) for alert in watch.alerts] == [("blind", "open")]


def test_a_silence_that_ends_in_records_too_late_to_use_is_no_recovery(watch):
    watch.live(15, SENSORS)
    watch.live(15, SENSORS, lambda n: {"late_records": 9})
    assert ([alert.state for alert in watch.alerts], watch.statuses("S01")[-1]) == (["open"], "late")


def test_blindness_lasts_until_its_last_cause_ends(watch):
    watch.live(12)
    watch.send(Alarm(name="behind", active=True, detail="by 40 s", wall_ns=watch.now_ns))
    watch.live(7, SENSORS)
    watch.send(Alarm(name="behind", active=False, detail="", wall_ns=watch.now_ns))
    watch.live(2)
    assert [alert.state for alert in watch.alerts] == ["open", "open", "open", "cleared"]
    assert len({alert.id for alert in watch.alerts}) == 1


def test_a_lost_link_and_a_full_disk_alert_below_red(watch):
    for n, is_bad in enumerate([False, True, True, False]):
        watch.send(Link(server="pit:18000", connected=not is_bad, catching_up=False, detail=f"attempt {n}"))
        watch.send(Tick(wall_ns=START_NS + n * NS))
        watch.send(Alarm(name="disk", active=is_bad, detail="2% free", wall_ns=START_NS + n * NS))
    assert [(alert.rule, alert.level, alert.state) for alert in watch.alerts] == [
        (rule, level, state)
        for state in ("open", "cleared")
        for rule, level in [("link", "yellow"), ("disk", "orange")]
    ]
