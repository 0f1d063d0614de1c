"""Lists, a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, Field
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

from decision_engines.trial.errors import InvalidInputError, show

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Send this as `cursor` for the next page. Null on the last.")


@dataclass(frozen=True)
class Window:
    cursor: str | None = None
    limit: int | None = None
    newest_first: bool = False

    def at_most(self, limit: int) -> "Window":
        return replace(self, limit=min(self.limit or limit, limit))

    def rows(
        self, session: Session, query: Select[Any], key: InstrumentedAttribute[Any]
    ) -> tuple[Sequence[Any], str | None]:
        """The rows after the cursor in the key's order, and the cursor that follows them."""
        if self.cursor is not None:
            last = self._after(key)
            query = query.where(key < last if self.newest_first else key > last)
        query = query.order_by(key.desc() if self.newest_first else key)
        rows = session.scalars(query.limit(self.limit and self.limit + 1)).all()
        if self.limit is None or len(rows) <= self.limit:
            return rows, None
        return rows[: self.limit], str(getattr(rows[self.limit - 1], key.key)).encode().hex()

    def _after(self, key: InstrumentedAttribute[Any]) -> str | int:
        try:
            text = bytes.fromhex(self.cursor or "").decode()
            if key.type.python_type is str and "\0" not in text:
                return text
            if 0 <= int(text) < 2**31:
                return int(text)
        except ValueError:
            pass
        raise InvalidInputError("cursor", f"got {show(self.cursor)}; send the `next` of the previous page.")


EVERYTHING = Window()
