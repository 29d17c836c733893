import json
import math
from importlib.resources import files

import jsonschema
import pytest

from stopewatch.errors import UnreadableMessageError
from stopewatch.messages.codec import encode
from stopewatch.messages.public import alert_row, event_row
from stopewatch.messages.published import from_json, to_json
from tests.support.catalogues import alert, event

MESSAGES = [
    event(position=(1 / 3, 7e6 + 1 / 7, -900.0), at_s=1e-9, flags=("edge",)),
    event(mw=None, rms_s=math.nan, log_bayes_factor=-math.inf, covariance=(math.inf,) * 6),
    alert(message='Ort "Süd"\n<b>'),
]


@pytest.mark.parametrize("message", MESSAGES)
def test_the_json_is_strict_fits_its_schema_and_loses_nothing(message):
    schema = json.loads((files("stopewatch.messages") / "schemas" / f"{message.topic}.schema.json").read_bytes())
    fields = json.loads(to_json(message), parse_constant=pytest.fail)
    jsonschema.validate(fields, schema)
    assert list(fields) == list(schema["properties"])
    assert (event_row if message.topic == "events" else alert_row)(message).items() <= fields.items()
    assert encode(from_json(f"mine.{message.topic}", to_json(message))) == encode(message)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**fields, "time": "yesterday"}, schema)


@pytest.mark.parametrize("topic", ["events", "alerts"])
@pytest.mark.parametrize(
    "data",
    [b"", b"\xff", b"[]", b"{}", b'{"schema_version": 2}', b'{"a":' * 100_000]
    + [b'{"schema_version": 1, "internal": %s}' % value for value in (b"3", b'"abc"', b'"abcd"', b'""')],
    ids=lambda data: repr(data[-12:]),
)
def test_anything_else_is_unreadable(topic, data):
    with pytest.raises(UnreadableMessageError):
        from_json(topic, data)
