"""The calls that are made to REDCap's API, and what its failures mean."""

import json
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from decision_engines import InvalidInputError
from service.common import json_input
from service.common.outbound import Outbound, OutboundError, Reply
from service.intake.formats.files import read_json
from service.intake.sheet import Sheet

RETRY_DELAYS_S = (0.5, 2.0)
_LONGEST_WAIT_S = 3600
_TRANSIENT = (408, 500, 502, 503, 504)
_CHECK_ADDRESS = "Check that the address ends in /api/."
# An error that comes before the request's returnFormat has been read is in one of the other two formats.
_OTHER_ERRORS = re.compile(r"\s*(?:ERROR:(.*)|(?:<\?xml[^>]*>\s*)?<hash>\s*<error>(.*)</error>)", re.DOTALL)


class WrongProjectError(OutboundError):
    """The token is for another project than the link's."""


class RejectedError(OutboundError):
    """REDCap understood the request, and would not do it."""

    def __init__(self, message: str, said: str) -> None:
        super().__init__(message)
        self.said = said


@dataclass(frozen=True)
class Project:
    missing_codes: tuple[str, ...]


@dataclass(frozen=True)
class Redcap:
    outbound: Outbound
    url: str
    token: str
    retries: bool = True

    def project(self, expected_id: int) -> Project:
        """The token alone picks the project, so nothing else shows that it is the right one."""
        text = self._call({"content": "project"})
        about = _document(text)
        about = about[0] if isinstance(about, list) and len(about) == 1 else about
        found = str(about.get("project_id")) if isinstance(about, dict) else ""
        if not re.fullmatch(r"[0-9]{1,18}", found):
            raise _unexpected(text, "its project's details")
        if int(found) != expected_id:
            title = self._quoted(str(about.get("project_title", "")))
            raise WrongProjectError(
                f"The token is for REDCap's project {found}, {title}, and not for project {expected_id}. "
                "Link again with the right token or project_id."
            )
        # As in "UNK, Unknown | NASK, Not asked".
        entries = re.split(r"\||\n|\\n", str(about.get("missing_data_codes") or ""))
        return Project(tuple(code for each in entries if (code := each.partition(",")[0].strip())))

    def list_fields(self) -> list[str]:
        """The first holds the record id. There are none if REDCap will not give its data dictionary."""
        try:
            fields = _document(self._call({"content": "metadata"}))
        except RejectedError:
            return []
        entries = fields if isinstance(fields, list) else []
        return [str(each["field_name"]) for each in entries if isinstance(each, dict) and "field_name" in each]

    def export(self, fields: Sequence[str], *, with_sites: bool) -> Sheet:
        options = {"rawOrLabel": "raw", "decimalCharacter": ".", "exportBlankForGrayFormStatus": "true"}
        options |= {"exportDataAccessGroups": "true"} if with_sites else {}
        # PHP keeps only the last of a repeated key, so each is numbered.
        options |= {f"fields[{index}]": name for index, name in enumerate(fields)}
        text = self._call({"content": "record", "type": "flat"} | options)
        try:
            return read_json(text)
        except InvalidInputError as error:
            if error.code == "limit_exceeded":
                raise OutboundError(f"REDCap's export was not read: {error.problem}") from None
            raise _unexpected(text, "records") from None

    def write(self, rows: Sequence[dict[str, str]]) -> None:
        options = {"overwriteBehavior": "normal", "returnContent": "count", "data": json.dumps(rows)}
        reply = _document(self._call({"content": "record", "type": "flat"} | options))
        if not isinstance(reply, dict) or reply.get("count") in (None, 0, "0"):
            raise OutboundError("REDCap did not confirm that the assignments were written.")

    def _call(self, parameters: dict[str, str]) -> str:
        reply = self._post({"token": self.token, "format": "json", "returnFormat": "json"} | parameters)
        text = reply.body.decode("utf-8-sig", errors="replace")
        said = _error_in(text)
        if reply.status != 200 or said is not None:
            raise self._failure(reply, said)
        return text

    def _post(self, form: dict[str, str]) -> Reply:
        for delay in RETRY_DELAYS_S if self.retries else ():
            try:
                reply = self.outbound.post(self.url, data=form)
                if reply.status not in _TRANSIENT or reply.retry_after_s:
                    return reply
            except OutboundError as error:
                if not error.is_transient:
                    raise
            time.sleep(delay)
        return self.outbound.post(self.url, data=form)

    def _failure(self, reply: Reply, said: str | None) -> OutboundError:
        status, reason = reply.status, "" if said is None else f": {self._quoted(said)}"
        if 300 <= status < 400:
            return OutboundError(
                f"REDCap answered {status}, a redirect to {self._quoted(reply.location)}, which is not followed. "
                "Link again with the API's own address, ending in /api/; one that needs a sign-in cannot be used."
            )
        if reply.retry_after_s and status in (429, *_TRANSIENT):
            wait_s = min(reply.retry_after_s, _LONGEST_WAIT_S)
            message = f"REDCap is busy ({status}){reason}. It sent Retry-After, so it is left alone for {wait_s:,} s."
            return OutboundError(message, retry_after_s=wait_s)
        if status == 429:
            return OutboundError(f"REDCap has had too many requests (429){reason}. It will be asked again later.")
        if status in (401, 403) and said is None:
            return OutboundError(
                f"REDCap, or a firewall before it, refused the token or this server's address ({status}), "
                "with no reason. Ask REDCap's administrator."
            )
        if status in (401, 403):
            return OutboundError(
                f"REDCap refused the token ({status}){reason}. Check it, and its rights to export and import."
            )
        if said is None and status >= 500:
            return OutboundError(f"REDCap answered {status}, so it is down or busy. It will be asked again later.")
        if said is None:
            return OutboundError(f"REDCap answered {status} with a page, not an API reply. {_CHECK_ADDRESS}")
        message = f"REDCap answered {'with an error' if status == 200 else status}{reason}"
        return OutboundError(message) if status in _TRANSIENT else RejectedError(message, said)

    def _quoted(self, text: str) -> str:
        return json.dumps(text.replace(self.token, "[token]")[:300])


def _document(text: str) -> Any:
    try:
        return json_input.loads(text, "reply")
    except InvalidInputError:
        return None


def _error_in(text: str) -> str | None:
    if found := _OTHER_ERRORS.match(text):
        return (found[1] or found[2] or "").strip()
    document = _document(text) if text.lstrip().startswith("{") else None
    return str(document["error"]) if isinstance(document, dict) and "error" in document else None


def _unexpected(text: str, wanted: str) -> OutboundError:
    what = f"something other than {wanted}" if text.strip() else "an empty reply"
    return OutboundError(f"REDCap sent {what}. {_CHECK_ADDRESS}")
