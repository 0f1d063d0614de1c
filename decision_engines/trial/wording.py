"""Small helpers for the sentences that clinicians read."""

from collections.abc import Sequence
from datetime import datetime

HALTED_AGAIN = " Halted again: "
STILL_HALTED = "A halt is still in force."
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def percent(value: float, against: float | None = None) -> str:
    """A probability, with enough digits not to read as 0%, 100% or the cutoff that it is set against."""
    for digits in range(5):
        shown = round(100 * value, digits)
        misleads = shown in (0, 100) or (against is not None and abs(shown - 100 * against) < 10**-digits)
        if not misleads or (digits >= 1 and shown in (0, 100)):
            break
    if shown in (0, 100) and value not in (0, 1):
        return "under 0.1%" if shown == 0 else "over 99.9%"
    return f"{shown:g}%"


def limit(value: float) -> str:
    """A design's own limit or cutoff, in full."""
    return f"{100 * value:.6g}%"


def write_amount(amount: float) -> str:
    """Write a dose's amount with up to 15 digits, and as in 1.8 × 10⁸ where its zeros would be hard to count."""
    digits, _, power = f"{amount:.14e}".partition("e")
    if -4 <= int(power) < 5:
        return f"{amount:.15g}"
    return f"{float(digits):.15g} × 10{str(int(power)).translate(_RAISED)}"


def patients(count: int) -> str:
    return "1 patient" if count == 1 else f"{count} patients"


def out_of(count: int, total: int) -> str:
    return f"{count} of {patients(total)}"


def wait_for(ids: Sequence[str]) -> str:
    return f"Wait for the outcomes of {listing(ids)}."


def do_not_dose(ids: Sequence[str]) -> str:
    return f"Do not dose {listing(ids)}."


def reserved(count: int) -> str:
    return f"{patients(count)} with a reservation {'goes' if count == 1 else 'go'} first."


def when(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"


def listing(items: Sequence[str], most: int = 8) -> str:
    """As in "a, b and c". A long list is cut short."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
