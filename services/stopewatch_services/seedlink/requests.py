"""What a client of the replay server has asked for."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from stopewatch.records.segment import ChannelId
from stopewatch_services.seedlink.holdings import read_time, stream_id
from stopewatch_services.seedlink.packets import V3_NUMBERS

OPEN_NS = 1 << 70  # beyond any date


@dataclass(slots=True)
class Request:
    """The stations that match a pattern NET_STA, and where to begin and end them."""

    pattern: str
    version: int
    number: int
    selectors: list[str] = field(default_factory=list)
    since_ns: int = -OPEN_NS
    until_ns: int = OPEN_NS

    def has_station(self, name: ChannelId) -> bool:
        return fnmatchcase(f"{name.network}_{name.station}", self.pattern)

    def has_channel(self, name: ChannelId) -> bool:
        wanted = [self._selects(each, name) for each in self.selectors if not each.startswith("!")]
        barred = [self._selects(each[1:], name) for each in self.selectors if each.startswith("!")]
        return self.has_station(name) and (any(wanted) or not wanted) and not any(barred)

    def start_at(self, command: str, arguments: list[str], held: range) -> None:
        """Apply DATA, FETCH or TIME. Raises ValueError if the arguments make no sense."""
        first, *times = ["ALL", *arguments] if command == "TIME" else arguments or ["-1"]
        self.since_ns = read_time(times[0]) if times else -OPEN_NS
        self.until_ns = read_time(times[1]) if times[1:] else OPEN_NS
        number = 0 if first.upper() == "ALL" else int(first, 10 if self.version == 4 else 16)
        if self.version == 3 and number > 0:  # the latest number that ends in these 24 bits
            number = held.stop - (held.stop - number) % V3_NUMBERS
        if not 0 <= number <= held.stop:  # not given out yet
            number = 0 if times else held.stop
        self.number = number

    def _selects(self, selector: str, name: ChannelId) -> bool:
        codes, _, kind = selector.partition(":")[0].partition(".")
        if self.version == 4:
            return fnmatchcase(stream_id(name), codes) and kind[1:] in ("", "D")
        if len(codes) == 1 and codes.isalpha():
            codes, kind = "", codes
        location = codes[:-3].replace("-", " ").ljust(2) if codes[:-3] else "*"
        fits = fnmatchcase(name.location.ljust(2), location) and fnmatchcase(name.channel, codes[-3:] or "*")
        return fits and kind in ("", "D")
