"""Runs that are really killed, and a live source that needs no server."""

import os
import signal
import traceback
import warnings
from itertools import count

import numpy as np

from stopewatch.messages.stream import Tick, Waveforms
from stopewatch.records.headers import scan
from stopewatch.times import NS
from stopewatch_services.store.reader import open_catalogue
from tests.support.records import split

TICK_NS = NS // 10


def in_child(work):
    """Call `work` in a fork, which has this process's compiled kernels. Returns the exit code, or minus the signal."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pid = os.fork()
    if not pid:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(100)
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def fuse(length):
    """A function that kills this process when it is called for the `length`-th time."""
    calls = count(1)
    return lambda *_: next(calls) == length and os.kill(os.getpid(), signal.SIGKILL)


def stored(data_dir):
    """Events, picks and alerts."""
    with open_catalogue(data_dir) as catalogue:
        return list(catalogue.events()), list(catalogue.picks()), list(catalogue.alerts())


def records_in(folder):
    """Every record in the files under a folder, which must hold nothing else."""
    data = [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    assert not any(scan(each).corrupt for each in data)
    return sorted(record for each in data for record in split(each))


def arrivals(mine, quiet_s=2):
    """The mine's records, each as soon as it is complete, with ten ticks a second."""
    index = scan(b"".join(records_in(mine.waveforms)))
    due = (index.rows["end_ns"] - mine.start_ns) // TICK_NS
    messages = []
    for step in range(int(due.max()) + 1 + quiet_s * 10):
        if len(rows := np.flatnonzero(due == step)):
            messages.append(Waveforms(data=index.extract(rows[np.argsort(index.rows["start_ns"][rows])])))
        messages.append(Tick(wall_ns=mine.start_ns + (step + 1) * TICK_NS))
    return messages


class Scripted:
    """A live source that gives the messages of a list, with its clock `later_ns` ahead."""

    live = True

    def __init__(self, script, later_ns=0):
        self.script, self.later_ns, self.given, self.notes = script, later_ns, 0, []

    def messages(self):
        for message in self.script[self.given :]:
            self.given += 1
            yield Tick(wall_ns=message.wall_ns + self.later_ns) if isinstance(message, Tick) else message

    def position(self):
        return {"given": self.given}

    def seek(self, position):
        self.given = position["given"]

    def close(self):
        pass
