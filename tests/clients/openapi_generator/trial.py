"""A whole trial through the Python client that openapi-generator writes. Arguments: the address and a token."""

import csv
import io
import json
import sys

import openapi_client as api

TRIAL = "GENERATOR"
client = api.ApiClient(api.Configuration(host=sys.argv[1], access_token=sys.argv[2]))
trials, decisions, enrollments = api.TrialsApi(client), api.DecisionsApi(client), api.EnrollmentsApi(client)
patients, records = api.PatientsApi(client), api.RecordsApi(client)

design = {"kind": "boin", "doses": [10, 20, 40], "target_toxicity": 0.3, "max_patients": 12}
new_trial = api.NewTrial.from_dict({"trial_id": TRIAL, "title": "Generated", "design": design})
assert trials.create_trial(new_trial, idempotency_key="once") == trials.create_trial(new_trial, idempotency_key="once")
assert api.WebhooksApi(client).list_webhooks(TRIAL).items == []

enrolled = 0
while (decision := decisions.get_decision(TRIAL)).status in ("enrolling", "waiting"):
    if decision.held_for == "review":  # in a real trial, a person reads the cautions and decides
        api.ProceduresApi(client).approve(TRIAL, api.NewApproval(decision_number=decision.number, reference="Minutes"))
    else:
        enrolled += 1
        patient = enrollments.enroll(TRIAL, api.Enrollment(patient_id=f"P{enrolled}"))
        patients.patch_patient(TRIAL, patient.patient_id, api.PatientChanges(toxicity=patient.arm == 3))

try:
    enrollments.enroll(TRIAL, api.Enrollment(patient_id="one too many"))
except api.ApiException as error:
    refusal = error.data

listed = [each.actual_instance for each in patients.list_patients(TRIAL).items]
found = {
    "selected_arm": decision.conclusion.selected_arm,
    "toxicities": [each.patient_id for each in listed if each.toxicity],
    "exported": [row["patient_id"] for row in csv.DictReader(io.StringIO(records.export_trial(TRIAL, format="csv")))],
    "valid": records.verify_trial(TRIAL).valid,
    "refusal": [refusal.status, refusal.code],
}
print(json.dumps(found))
