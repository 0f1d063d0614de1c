"""A trial rebuilt from its audit trail, and compared with what is stored."""

from service.verification.checks import Verification, check, missing_anchors, verify_everything, verify_trial

__all__ = ["Verification", "check", "missing_anchors", "verify_everything", "verify_trial"]
