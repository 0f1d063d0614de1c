"""One JSON object a line, on standard error. No line holds a token, a patient or an outcome."""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path

from models.errors import StorageError

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
log = logging.getLogger("trialhelm")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            "request_id": request_id.get(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and isinstance(record.exc_info[1], StorageError):
            line["cause"] = str(record.exc_info[1])  # it is written for the operator, and quotes no data
        elif record.exc_info and record.exc_info[0]:
            # An exception's text can quote the data, so only its type and place are kept.
            line["exception"] = record.exc_info[0].__name__
            line["stack"] = [
                f"{'/'.join(Path(frame.filename).parts[-2:])}:{frame.lineno} {frame.name}"
                for frame in traceback.extract_tb(record.exc_info[2])
            ]
        return json.dumps(line)


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    # Libraries stay at WARNING whatever the level: below it they print addresses and query values.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    log.setLevel(level)
