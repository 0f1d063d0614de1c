"""The two calls that are made to REDCap's API."""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass

from decision_engines import InvalidInputError
from service.common.outbound import Outbound, OutboundError
from service.intake.formats.files import read_json
from service.intake.sheet import Sheet

RETRY_DELAYS_S = (0.5, 2.0)
_TRANSIENT = (408, 500, 502, 503, 504)


@dataclass(frozen=True)
class Redcap:
    outbound: Outbound
    url: str
    token: str

    def export(self, fields: Sequence[str]) -> Sheet:
        options = {"rawOrLabel": "raw", "decimalCharacter": ".", "exportBlankForGrayFormStatus": "true"}
        # PHP keeps only the last of a repeated key, so each is numbered.
        text = self._call(options | {f"fields[{index}]": name for index, name in enumerate(fields)})
        try:
            return read_json(text)
        except InvalidInputError:
            what = "an empty reply" if not text.strip() else "something other than records"
            raise OutboundError(f"REDCap sent {what}. Check that the address ends in /api/.") from None

    def write(self, rows: Sequence[dict[str, str]]) -> None:
        text = self._call({"overwriteBehavior": "normal", "returnContent": "count", "data": json.dumps(rows)})
        if '"count"' not in text:
            raise OutboundError("REDCap did not confirm that the assignments were written.")

    def _call(self, parameters: dict[str, str]) -> str:
        form = {"token": self.token, "content": "record", "format": "json", "type": "flat", "returnFormat": "json"}
        for delay in (*RETRY_DELAYS_S, None):
            try:
                status, body = self.outbound.post(self.url, data=form | parameters)
                if status not in _TRANSIENT or delay is None:
                    break
            except OutboundError as error:
                if delay is None or not error.is_transient:
                    raise
            time.sleep(delay or 0)
        text = body.decode("utf-8-sig", errors="replace")
        if status != 200:
            raise OutboundError(self._explain(status, text))
        return text

    def _explain(self, status: int, text: str) -> str:
        if status in (401, 403):
            return f"REDCap refused the token ({status}). Check it, and its rights to export and import."
        try:
            said = str(json.loads(text)["error"]).replace(self.token, "[token]")
        except (ValueError, LookupError, TypeError, RecursionError):
            return f"REDCap answered {status} with a page, not an API reply. Check that the address ends in /api/."
        return f"REDCap answered {status}: {json.dumps(said[:300])}"
