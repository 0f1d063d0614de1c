"""Powers of ten in plain characters."""

import re

_RAISED = re.compile("(?<=10)⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def write_with_carets(text: str) -> str:
    """Write 10⁸ as 10^8. Merely lowering the digit would give 108."""
    return text if text.isascii() else _RAISED.sub(lambda power: f"^{power[0].translate(_LOWERED)}", text)
