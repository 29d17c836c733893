"""Time is integer nanoseconds since 1970 in UTC; these convert at the edges."""

from datetime import UTC, datetime, timedelta

NS = 1_000_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(seconds: float) -> int:
    """A duration in seconds as whole nanoseconds."""
    return round(seconds * NS)


def to_datetime(time_ns: int) -> datetime:
    """The instant in UTC, rounded to the microsecond."""
    return _EPOCH + timedelta(microseconds=(int(time_ns) + 500) // 1000)


def from_datetime(moment: datetime) -> int:
    """The instant in nanoseconds. A time with no zone is in UTC."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def format_time(time_ns: int) -> str:
    """ISO 8601 in UTC with microseconds and `Z`."""
    return to_datetime(time_ns).isoformat(timespec="microseconds").replace("+00:00", "Z")
