"""Assignments that nobody can predict, and anybody can prove once the seed is out."""

import hashlib
import hmac
import secrets
from collections.abc import Mapping


def new_seed() -> str:
    return secrets.token_hex(32)


def commitment(seed: str) -> str:
    """Logged when the seed is made, so that it cannot be swapped later."""
    return hashlib.sha256(bytes.fromhex(seed)).hexdigest()


def draw(seed: str, number: int, probabilities: Mapping[int, float]) -> int:
    """The first arm whose cumulative probability passes a uniform number taken from HMAC(seed, number)."""
    digest = hmac.digest(bytes.fromhex(seed), str(number).encode(), "sha256")
    uniform = (int.from_bytes(digest[:8]) >> 11) / 2**53
    arms = sorted(arm for arm, chance in probabilities.items() if chance > 0)
    cumulative = 0.0
    for arm in arms:
        cumulative += probabilities[arm]
        if uniform < cumulative:
            return arm
    return arms[-1]  # the probabilities fell short of 1 by rounding
