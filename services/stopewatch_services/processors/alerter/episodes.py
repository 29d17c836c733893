"""Alerts about conditions that begin and end."""

import hashlib

import msgspec

from stopewatch.messages.alerts import Alert, Level
from stopewatch.times import to_datetime


class Episodes(msgspec.Struct):
    """One alert for each spell of a condition: revised while it lasts, and cleared under the same id."""

    open: dict[str, Alert] = {}  # by subject
    count: int = 0

    def report(self, subject: str, rule: str, level: Level, text: str, time_ns: int) -> list[Alert]:
        """The condition holds. Nothing is published if its alert says so already."""
        previous = self.open.get(subject)
        if previous and previous.message == text:
            return []
        if previous:
            alert = msgspec.structs.replace(previous, revision=previous.revision + 1, message=text)
        else:
            self.count += 1
            mark = hashlib.blake2b(f"{subject} {self.count}".encode(), digest_size=4).hexdigest()
            alert_id = f"{rule}-{to_datetime(time_ns):%Y%m%dT%H%M%S}-{mark}"
            alert = Alert(id=alert_id, revision=1, time_ns=time_ns, level=level, rule=rule, message=text)
        self.open[subject] = alert
        return [alert]

    def clear(self, subject: str, time_ns: int) -> list[Alert]:
        """The condition does not hold."""
        alert = self.open.pop(subject, None)
        if alert is None:
            return []
        text = f"Cleared at {to_datetime(time_ns):%Y-%m-%d %H:%M:%S} UTC. Was: {alert.message}"
        return [msgspec.structs.replace(alert, revision=alert.revision + 1, message=text, state="cleared")]
