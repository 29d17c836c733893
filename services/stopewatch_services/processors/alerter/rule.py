"""What the rules about the system's own state share."""

from typing import Generic, TypeVar

import msgspec

from stopewatch.messages.alerts import Alert
from stopewatch.site.model import Site
from stopewatch_services.processors.contract import Processor, State

Memory = TypeVar("Memory", bound=msgspec.Struct)


class SystemRule(Processor, Generic[Memory]):
    """A rule whose whole state is one struct."""

    produces = (Alert,)
    memory_type: type[Memory]

    def __init__(self, site: Site, shard: int = 0) -> None:
        super().__init__(site, shard)
        self.memory = self.memory_type()

    def snapshot(self) -> State:
        return {"memory": self.memory}

    def restore(self, state: State) -> None:
        self.memory = msgspec.convert(state["memory"], self.memory_type)
