"""What a source is: a stream of records that can be taken up again where it stopped."""

from collections.abc import Iterator
from typing import Protocol

from stopewatch.messages.base import Message
from stopewatch_services.processors.contract import State


class Source(Protocol):
    """Gives `Waveforms`, with `Progress` (a final one closes each pass) or, if `live`, with `Tick` and `Link`."""

    live: bool
    notes: list[str]  # what the user should know about input that is left out; complete after `seek`, unless live

    def messages(self) -> Iterator[Message]:
        """The messages from the present position on."""

    def position(self) -> State:
        """The place just after the last message that was given. Valid between any two messages."""

    def seek(self, position: State) -> None:
        """Continue from a position, perhaps of an earlier run on other input. Call it before `messages`."""

    def progress(self) -> float | None:
        """The share of the work that is done, or None where there is no end."""

    def close(self) -> None:
        """Let go of files and connections."""
