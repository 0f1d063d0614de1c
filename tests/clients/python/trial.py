"""A whole trial through the client that openapi-python-client writes. Arguments: the address and a token."""

import csv
import io
import json
import sys

from trialhelm_client import AuthenticatedClient, models
from trialhelm_client.api.decisions import get_decision
from trialhelm_client.api.designs import list_designs
from trialhelm_client.api.enrollments import enroll
from trialhelm_client.api.imports import import_file
from trialhelm_client.api.patients import list_patients, patch_patient
from trialhelm_client.api.procedures import approve
from trialhelm_client.api.records import export_trial, verify_trial
from trialhelm_client.api.trials import create_trial
from trialhelm_client.types import File

TRIAL = "PYTHON"
client = AuthenticatedClient(base_url=sys.argv[1], token=sys.argv[2], raise_on_unexpected_status=True)

design = models.BOINDesign(kind="boin", doses=[10, 20, 40], target_toxicity=0.3, max_patients=12)
trial = create_trial.sync(client=client, body=models.NewTrial(trial_id=TRIAL, title="Generated", design=design))
assert trial.design.cohort_size == 3, trial

enrolled = 0
while (decision := get_decision.sync(TRIAL, client=client)).status in ("enrolling", "waiting"):
    if decision.held_for == "review":  # in a real trial, a person reads the cautions and decides
        approval = models.NewApproval(decision_number=decision.number, reference="Minutes")
        assert approve.sync(TRIAL, client=client, body=approval).status == "enrolling"
    else:
        enrolled += 1
        patient = enroll.sync(TRIAL, client=client, body=models.Enrollment(patient_id=f"P{enrolled}"))
        outcome = models.PatientChanges(toxicity=patient.arm == 3)
        recorded = patch_patient.sync(TRIAL, patient.patient_id, client=client, body=outcome)
        assert isinstance(recorded, models.RecordedPatient), recorded

patients = list_patients.sync(TRIAL, client=client).items
assert all(isinstance(each, models.PatientRecord) for each in patients)

text = export_trial.sync(TRIAL, client=client, format_=models.ExportTrialFormat.CSV)
everything = models.Export.from_dict(json.loads(export_trial.sync(TRIAL, client=client)))
assert everything.patients == patients
imported = import_file.sync(TRIAL, client=client, body=File(io.BytesIO(text.encode())), dry_run=True)
assert imported.unchanged == enrolled, imported

refusal = enroll.sync(TRIAL, client=client, body=models.Enrollment(patient_id="one too many"))
assert isinstance(refusal, models.Problem), refusal
assert models.Reason.from_dict({"code": "from_a_later_release", "message": ""}).code == "from_a_later_release"

# Every design can be sent, and comes back as its own class.
for each in list_designs.sync(client=client).items:
    body = models.NewTrial.from_dict({"trial_id": each.kind, "title": each.title, "design": each.example.to_dict()})
    assert type(create_trial.sync(client=client, body=body).design) is type(body.design), each.kind

found = {
    "selected_arm": decision.conclusion.selected_arm,
    "toxicities": [each.patient_id for each in patients if each.toxicity],
    "exported": [row["patient_id"] for row in csv.DictReader(io.StringIO(text))],
    "valid": verify_trial.sync(TRIAL, client=client).valid,
    "refusal": [refusal.status, refusal.code],
}
print(json.dumps(found))
