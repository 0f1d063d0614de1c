"""Catching a form's faults, and finding the input that each belongs to."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from decision_engines import ENGINES, InvalidInputError
from decision_engines.trial.errors import explain
from service.console import words


@contextmanager
def faults_caught() -> Iterator[list[InvalidInputError]]:
    """Bad input ends the block, and is then in the list."""
    faults: list[InvalidInputError] = []
    try:
        yield faults
    except ValidationError as error:
        faults += explain(error.errors(), hidden=ENGINES)
    except InvalidInputError as error:
        faults.append(error)


def by_field(faults: Iterable[InvalidInputError], names: list[str]) -> dict[str, str]:
    """A fault in a group goes to its first input, and one in a list's entry to the list."""
    found: dict[str, str] = {}
    for fault in faults:
        within = (name for name in names if f"{name}.".startswith(f"{fault.field}."))
        around = [name for name in names if fault.field.startswith(f"{name}.")]
        found.setdefault(next(within, max(around, key=len, default="")), words.sentence(fault.problem))
    return found
