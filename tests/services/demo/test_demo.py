import io
import re
from dataclasses import replace

import pytest
from rich.console import Console

from stopewatch.errors import StopewatchError
from stopewatch.messages.alerts import Alert
from stopewatch.messages.seismic import Event, Origin, Size, Solution
from stopewatch.messages.stream import Progress
from stopewatch_services.demo import mine
from stopewatch_services.demo.findings import Findings
from stopewatch_services.demo.playing import play
from stopewatch_services.demo.source import DemoSource
from stopewatch_services.demo.view import Screen, print_line


def reported(truth, name):
    solution = Solution(
        time_ns=truth.time_ns,
        position=truth.position,
        covariance=(1, 0, 0, 4, 0, 4),
        rms_s=0.001,
        n_picks=20,
        log_bayes_factor=30,
    )
    size = Size(moment_nm=truth.moment_nm, mw=truth.mw)
    return Event(id=name, revision=1, origin=Origin(event_id=name, solution=solution, picks=[], size=size))


@pytest.fixture
def findings():
    """A finished demo in which the first event was missed and one was made up."""
    source = DemoSource(paced=False, duration_s=22)
    source.until_ns += 22 * 10**9
    findings = Findings(source)
    first, *rest = source.truth
    for index, truth in enumerate([replace(first, position=(-900, 5000, 0)), *rest]):
        findings(reported(truth, str(index)))
    findings(Alert(id="a", revision=1, time_ns=source.until_ns, level="red", rule="[/bold]", message="Large"))
    return findings


def test_the_pipeline_finds_the_events_and_a_second_demo_follows_the_first(tmp_path, capsys):
    assert play(tmp_path, headless=True, duration_s=22)
    printed = capsys.readouterr().out
    found, simulated, false = map(int, re.search(r"Found (\d+) of (\d+) .* (\d+) false", printed).groups())
    assert found >= simulated - 1 >= 6 and false == 0
    assert float(re.search(r"Mw 1.20, read (\d\.\d+)", printed)[1]) == pytest.approx(1.2, abs=0.1)
    assert printed.count("RED alert") == 1

    assert play(tmp_path, headless=True, duration_s=6)
    assert re.search(r"Found ([1-9]) of \1 simulated events, and 0 false", capsys.readouterr().out)


@pytest.mark.parametrize("name", ["site.toml", "stations.csv", "catalogue.sqlite"])
def test_a_real_sites_folder_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("theirs")
    with pytest.raises(StopewatchError, match="new or empty folder"):
        mine.install(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "theirs")]


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StopewatchError, match="cannot write here"):
        mine.install(tmp_path / "file")


def test_a_stopped_demo_is_closed_before_the_next_begins():
    first, second = DemoSource(paced=False), DemoSource(paced=False)
    next(first.messages())
    second.seek(first.position())
    assert next(second.messages()) == Progress(until_ns=first.until_ns, final=True)
    assert second.start_ns > first.until_ns


def test_the_comparison_counts_missed_and_false_events(findings):
    simulated = len(findings.source.truth)
    assert findings.comparison()[0] == f"Found {simulated - 1} of {simulated} simulated events, and 1 false."


def test_an_event_that_turns_out_to_be_noise_is_not_counted(findings):
    findings(Event(id="0", revision=2, origin=findings.events["0"].origin, kind="noise"))
    assert findings.comparison()[0].endswith("and 0 false.")


@pytest.mark.parametrize(("width", "height", "plan"), [(80, 24, True), (160, 50, True), (50, 24, False)])
def test_the_screen_fits_the_terminal(findings, width, height, plan):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(Screen(findings))
    screen = console.file.getvalue()
    assert len(screen.splitlines()) < height
    assert re.search(r"1\.2 +530 +300 +-1010 +3\.0", screen)
    assert "[/bold]: Large" in screen
    assert ("@" in screen) == plan


def test_plain_lines(findings, capsys):
    for message in (*findings.events.values(), *findings.alerts.values(), Progress(until_ns=0)):
        print_line(message)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == len(findings.events) + 1
    assert any(line.endswith("Mw   1.2  x  530  y  300  z -1010  +/- 3.0 m") for line in lines)
