"""A trial rebuilt from its audit trail, and compared with what is stored."""

from service.verification.checks import (
    Verification,
    check,
    check_everything,
    missing_anchors,
    verify_everything,
    verify_trial,
)

__all__ = ["Verification", "check", "check_everything", "missing_anchors", "verify_everything", "verify_trial"]
