"""Which of the reasons that people have typed a reader at some sites may see.

Free text cannot be filtered reliably, so who wrote a reason decides, and never what it says.
"""

import json

from sqlalchemy import select
from sqlalchemy.orm import Session

from models.tables import AuditRow, PersonRow, TokenRow
from service import audit

WITHHELD = "(withheld, since it was written elsewhere and may name a patient)"


def find_shared(session: Session, trial_id: str, sites: frozenset[str]) -> frozenset[str]:
    """Return the reasons that were written at these sites alone, or were marked for all sites."""
    query = (
        select(AuditRow.action, AuditRow.reason, AuditRow.new, TokenRow.sites, PersonRow.sites)
        .outerjoin(TokenRow, TokenRow.id == AuditRow.token_id)
        .outerjoin(PersonRow, PersonRow.id == AuditRow.token_id)
        .where(AuditRow.chain == audit.chain_of(trial_id))
        .where(AuditRow.reason.is_not(None) | (AuditRow.action == "cohort_approved"))
    )
    shared = set[str]()
    for action, reason, new, sites_of_token, sites_of_person in session.execute(query):
        details, authors_sites = json.loads(new) or {}, sites_of_token or sites_of_person
        is_ours = authors_sites is not None and set(authors_sites) <= sites
        is_the_services = action in ("import_applied", "events_imported") and details["source"] == "redcap"
        if is_ours or is_the_services or details.get("all_sites"):
            shared.add(details["reference"] if action == "cohort_approved" else str(reason))
    return frozenset(shared)
