"""The red alert that keeps a blind system from passing for a quiet mine."""

from collections.abc import Iterable

import msgspec

from stopewatch.messages.alarms import Alarm
from stopewatch.messages.base import Message
from stopewatch.messages.health import Coverage
from stopewatch.messages.watermark import is_repeat
from stopewatch_services.processors.alerter.episodes import Episodes
from stopewatch_services.processors.alerter.rule import SystemRule

BLINDING_ALARM = "behind"


class _Memory(Episodes):
    causes: dict[str, str] = msgspec.field(default_factory=dict)
    coverage_number: int = 0
    alarm_ns: int | None = None


class BlindRule(SystemRule[_Memory]):
    """One episode lasts for as long as any cause does."""

    name = "blind"
    consumes = (Coverage, Alarm)
    memory_type = _Memory

    def handle(self, message: Message) -> Iterable[Message]:
        memory = self.memory
        if isinstance(message, Coverage) and message.number > memory.coverage_number:
            memory.coverage_number = message.number
            words = f"{message.usable} of {message.active} sensors are usable, and locating needs {message.needed}"
            return self._update("sensors", words if message.blind else None, message.time_ns)
        if isinstance(message, Alarm) and message.name == BLINDING_ALARM:
            if message.wall_ns != memory.alarm_ns and is_repeat(message.wall_ns, memory.alarm_ns):
                return []
            memory.alarm_ns = message.wall_ns
            words = f"processing has fallen behind ({message.detail.rstrip('.')})"
            return self._update("behind", words if message.active else None, message.wall_ns)
        return []

    def _update(self, cause: str, words: str | None, time_ns: int) -> Iterable[Message]:
        causes = self.memory.causes
        if words:
            causes.setdefault(cause, words)  # as first seen: a count that wavers must not page anyone again
        else:
            causes.pop(cause, None)
        if not causes:
            return self.memory.clear(self.name, time_ns)
        text = f"The system is blind: {'; '.join(causes.values())}. Events may go unreported."
        return self.memory.report(self.name, self.name, "red", text, time_ns)
