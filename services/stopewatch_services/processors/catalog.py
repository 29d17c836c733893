"""Chooses the preferred view of each event, and numbers its revisions."""

import hashlib
from collections import OrderedDict
from collections.abc import Iterable

from stopewatch.messages.base import Message
from stopewatch.messages.codec import encode
from stopewatch.messages.seismic import Event, Origin
from stopewatch.site.model import Site
from stopewatch_services.processors.contract import Processor, State

# Hours of a large mine's events, where revisions and repeats come within minutes. A repeat of a forgotten event
# is numbered 1 again, and the store ignores it.
REMEMBERED_EVENTS = 20_000


class Catalog(Processor):
    """Turns each new origin of an event into the event's next revision."""

    name = "catalog"
    consumes = (Origin,)
    produces = (Event,)

    def __init__(self, site: Site, shard: int = 0) -> None:
        super().__init__(site, shard)
        # A digest for each revision, not only the last, so that a repeat of an old origin cannot undo a newer one.
        self._digests: OrderedDict[str, list[bytes]] = OrderedDict()

    def handle(self, message: Message) -> Iterable[Message]:
        assert isinstance(message, Origin)
        digest = hashlib.blake2b(encode(message), digest_size=8).digest()
        digests = self._digests.setdefault(message.event_id, [])
        if digest in digests:
            return []
        digests.append(digest)
        self._digests.move_to_end(message.event_id)
        if len(self._digests) > REMEMBERED_EVENTS:
            self._digests.popitem(last=False)
        return [Event(id=message.event_id, revision=len(digests), origin=message)]

    def snapshot(self) -> State:
        return {"digests": list(self._digests.items())}

    def restore(self, state: State) -> None:
        self._digests = OrderedDict(state["digests"])
