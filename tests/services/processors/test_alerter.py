import pytest
from msgspec.structs import replace

from stopewatch_services.processors.alerter import Alerter, magnitude, rule_warnings
from tests.support.catalogues import event, small_site

RULES = """
zone = [{name = "Stope 12", x = [200, 400], y = [100, 350], z = [-1000, -800]}]
rule = [
    {name = "Large", when = "magnitude", above = 1.5, level = "red"},
    {name = "Stope", when = "magnitude", above = 0.5, level = "orange", zone = "Stope 12"},
]
"""
OUTSIDE = (500.0, 200.0, -900.0)


@pytest.fixture
def processor(tmp_path):
    return Alerter(small_site(tmp_path, RULES))


@pytest.mark.parametrize(
    ("details", "fired"),
    [
        ({"mw": 0.5}, []),
        ({"mw": None}, []),
        ({"mw": float("nan")}, []),
        ({"mw": 0.7}, ["Stope"]),
        ({"mw": 0.7, "position": OUTSIDE}, []),
        ({"mw": 2.0, "position": OUTSIDE}, ["Large"]),
        ({"mw": 2.0}, ["Large", "Stope"]),
    ],
)
def test_a_rule_fires_above_its_magnitude_and_in_its_zone(processor, details, fired):
    alerts = processor.handle(event(**details))
    assert [alert.rule for alert in alerts] == fired
    assert len({alert.id for alert in alerts}) == len(fired)


def test_the_message_says_what_where_when_and_how_sure(processor):
    (alert,) = processor.handle(event(size_flags=("clipped",), flags=("edge",)))
    assert (alert.level, alert.zone, alert.event_id) == ("orange", "Stope 12", "e1")
    assert alert.message == (
        "Event of at least Mw 0.70 in Stope 12 at x 300, y 200, z -900 m, 2026-01-01 00:00:00 UTC."
        " The size is a lower bound: sensors clipped. The location is uncertain."
    )


def test_an_alert_follows_its_event_under_one_id(processor):
    history = [{}, {"rms_s": 0.1}, {"mw": 0.9}, {"mw": 0.2}, {"position": OUTSIDE}, {}]
    alerts = [alert for n, change in enumerate(history) for alert in processor.handle(event(revision=n + 1, **change))]
    assert [(alert.id, alert.revision) for alert in alerts] == [(alerts[0].id, n) for n in range(1, 6)]
    assert [alert.message.partition(" at x")[0] for alert in alerts[1:]] == [
        "Event of Mw 0.90 in Stope 12",
        "Revised: no longer measured above Mw 0.5. Event of Mw 0.20 in Stope 12",
        "Revised: no longer located in Stope 12. Event of Mw 0.70",
        "Event of Mw 0.70 in Stope 12",
    ]
    assert processor.handle(event(revision=3, mw=0.9)) == []


def test_small_events_do_not_push_an_alert_out_of_memory(processor, monkeypatch):
    monkeypatch.setattr(magnitude, "REMEMBERED_EVENTS", 3)
    for message in [event(), *(event(f"small{n}", mw=-1.0) for n in range(10))]:
        processor.handle(message)
    assert len(processor.snapshot()["magnitude"]["event_revisions"]) == 3
    assert [alert.revision for alert in processor.handle(event(revision=2, mw=0.9))] == [2]


def test_rules_that_cannot_fire_are_named(tmp_path):
    assert rule_warnings(small_site(tmp_path, RULES)) == []
    large, stope = rule_warnings(small_site(tmp_path, RULES, sensitivity=""))
    assert "'Large' can never fire" in large
    assert "stations.csv" in stope


def test_a_red_alert_whose_event_turns_to_noise_says_so_and_stays_open(processor):
    (first,) = processor.handle(event(mw=2.0, position=OUTSIDE))
    (second,) = processor.handle(replace(event(revision=2, mw=2.0, position=OUTSIDE), kind="noise"))
    assert (second.id, second.revision, second.level, second.state) == (first.id, 2, "red", "open")
    assert second.message.startswith("Judged to be noise: the waveforms do not fit an event. Signal of Mw 2.00 at")
