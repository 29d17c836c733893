"""The log of a long run: JSON lines for a collector, or dated lines for a person."""

import json
import logging
import time

from stopewatch.messages.alerts import Alert
from stopewatch.messages.base import Message
from stopewatch.messages.health import FAULTS, WAITING, Health
from stopewatch.messages.models import VelocityModel
from stopewatch.times import format_time, to_ns

log = logging.getLogger(__name__)


class JsonLines(logging.Formatter):
    """One object a line. `extra={"fields": {...}}` adds keys."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": format_time(to_ns(record.created)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def configure(*, as_json: bool) -> None:
    """Set the form of the handlers that are there, and let Stopewatch's notices through."""
    formatter = JsonLines() if as_json else logging.Formatter("%(asctime)s %(levelname)s: %(message)s", "%FT%TZ")
    formatter.converter = time.gmtime
    for handler in logging.getLogger().handlers:
        handler.setFormatter(formatter)
    logging.captureWarnings(True)
    for package in ("stopewatch", "stopewatch_services"):
        logging.getLogger(package).setLevel(logging.INFO)


def log_message(message: Message) -> None:
    """An observer that logs what an operator would want to find later."""
    if isinstance(message, Alert):
        fields = {"alert_id": message.id, "alert_level": message.level, "rule": message.rule, "state": message.state}
        log.warning("%s (%s): %s", message.rule, message.state, message.message, extra={"fields": fields})
    elif isinstance(message, VelocityModel):
        log.info(
            "Velocity model %d is due from %s. Held-out residuals fell from %.3g to %.3g ms.",
            *(
                message.number,
                format_time(message.from_ns),
                1e3 * message.held_out_before_s,
                1e3 * message.held_out_after_s,
            ),
        )
    elif isinstance(message, Health) and message.status != WAITING:
        fields = {"station": message.station, "status": message.status}
        level = logging.WARNING if message.status in FAULTS else logging.INFO
        log.log(level, "Sensor %s: %s. %s", message.station, message.status, message.detail, extra={"fields": fields})
