"""A mapping's form gives back the mapping that filled it, and reads what a person types."""

import pytest

from decision_engines import InvalidInputError
from service.console.mapping_form import filled_with
from service.intake.mapping import Mapping

EVERY_KIND = {
    "patient_id": "record_id",
    "arm": {"field": "group", "values": {"low": 1, "a = b": "2", "<=3": None}},
    "site": {"field": "centre", "meanings": {"1": "01", "2": "yes", "3": "pending"}},
    "toxicity": {
        "field": "grade",
        "true_from": 3,
        "repeats": "any",
        "final_when": {"field": "f", "values": ["1", "2"]},
    },
    "efficacy": {"field": "best", "event": "day_28", "values": {"CR": True, "PD": False, "NE": "not evaluable"}},
    "strata": {"stage 1.2": {"field": "stage", "values": {"1": "early"}}},
    "measures": {"AUC": {"field": "auc"}},
    "events": {"patient_id": "subject", "serious": {"field": "aeser", "values": {"1": True}}, "ignore": ["note"]},
    "missing_codes": ["-999"],
    "ignore": ["DLT (local, unconfirmed)", "Planned dose"],
    "date_order": "day_first",
}


def read(mapping, typed):
    form = filled_with(mapping, [])
    texts = {each.name: each.text.replace("\n", "\r\n") for each in form.inputs()}
    return Mapping.model_validate(form.read(texts | typed) or {})


@pytest.mark.parametrize("document", [{}, EVERY_KIND])
def test_saving_an_untouched_form_changes_nothing(document):
    mapping = Mapping.model_validate(document)
    assert read(mapping, {}).model_dump_json() == mapping.model_dump_json()


def test_the_form_has_every_field_of_a_mapping():
    assert list(filled_with(Mapping(), []).keys) == list(Mapping.model_fields)


def test_each_factor_and_measure_of_the_trial_has_a_place():
    form = filled_with(Mapping(), ["strata.stage", "measures.AUC"])
    typed = {"strata.stage.field": "st", "measures.AUC.field": "auc"}
    assert form.read(typed) == {"strata": {"stage": {"field": "st"}}, "measures": {"AUC": {"field": "auc"}}}


def test_codes_are_typed_one_a_line():
    typed = {"toxicity.field": "t", "toxicity.values": ">=3 = Yes\n\n0=no\nND = pending", "site.field": "s"}
    mapping = read(Mapping(), typed | {"site.values": "1 = 01\n2 = No", "dose.field": "d", "dose.values": "low = 2.5"})
    assert mapping.toxicity.values == {">=3": True, "0": False, "ND": None}
    assert (mapping.site.values, mapping.dose.values) == ({"1": "01", "2": "No"}, {"low": 2.5})
    for lines, problem in (("CR yes", "write a code"), ("1 = yes\n1 = no", "listed twice")):
        with pytest.raises(InvalidInputError, match=problem):
            read(Mapping(), typed | {"toxicity.values": lines})
