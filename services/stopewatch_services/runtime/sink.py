"""What a sink is: the place where messages leave the processors for a database, a disk or a network."""

from typing import Protocol

from stopewatch.messages.base import Message


class Sink(Protocol):
    """After a crash a sink is given again what came since the last checkpoint, so its writes must be idempotent."""

    @property
    def name(self) -> str: ...

    @property
    def consumes(self) -> tuple[type[Message], ...]: ...

    def write(self, message: Message) -> None:
        """Take a message. The sink may hold it until `commit`."""

    def commit(self) -> None:
        """Make all that was written durable, or raise. Called often, so it is cheap when there is nothing to do."""
