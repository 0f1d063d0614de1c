"""Stopping rules and adverse events, as people meet them in the console."""

import pytest
from playwright.sync_api import expect

from tests.service.test_console import press
from tests.service.test_console_holds import row, visit  # noqa: F401
from tests.support.clinic import BOIN, treat
from tests.support.server import ok
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")
DEATH = {"name": "Related death", "events": {"min_grade": 5}, "at_least": 1}
AUC = {"name": "Exposure", "measure": "AUC", "above": 5000, "scope": "dose", "then": "no_escalation"}


def fill(page, **fields):
    for name, text in fields.items():
        control = page.locator(f'[name="{name}"]')
        control.select_option(text) if control.evaluate("it => it.tagName") == "SELECT" else control.fill(text)


def rules_of(trial):
    return ok(trial.get())["procedures"].get("stopping_rules", [])


def test_a_rule_is_built_read_back_changed_and_lifted(api, visit):  # noqa: F811
    trial = treat(api.trial(BOIN, procedures={"stopping_rules": [DEATH]}), "NNN TN")
    ok(trial.event("P4", term="crs", grade=4)), ok(trial.event("P5", term="<b>CRS</b>", grade=3))
    page = visit("statistician", trial, "/rules")
    page.get_by_role("link", name="Add a rule on adverse events").click()
    fill(page, name="Severe CRS", at_least="2", then="close_dose", patients="10", reason="Protocol 4.2")
    fill(page, **{"events.min_grade": "3", "events.terms": "CRS\n<b>CRS</b>"})
    press(page, "Read it back")
    expect(page.get_by_role("alert")).to_contain_text("Scope: close dose acts on one dose")
    fill(page, scope="dose")
    press(page, "Read it back")
    sentence = (
        "If at least 2 patients at one dose have a related adverse event of grade 3 or higher recorded as CRS or "
        "<b>CRS</b>, that dose and all above it are closed."
    )
    expect(page.get_by_role("status")).to_contain_text(sentence)
    expect(page.get_by_role("status")).to_contain_text("It would fire as soon as it is saved.")
    assert row(page, "The chance that it fires", "10")["Chance that it fires"] == "26.4%"

    fill(page, **{"events.within_days": "28"})  # what is saved must have been read back
    press(page, "Save the rule")
    expect(page.get_by_role("status")).to_contain_text("within 28 days of the first dose")
    assert len(rules_of(trial)) == 1
    press(page, "Save the rule")
    expect(page.get_by_role("status")).to_contain_text("The stopping rules are set.")
    shown = row(page, "Stopping rules", "Severe CRS")
    assert [shown[name] for name in ("Now", "Limit", "Where", "State")] == ["2", "2", "20 mg", "Fired"]

    saved = rules_of(trial)
    page.get_by_text("Procedures: review").click()
    fill(page, why_procedures="Review each cohort.", **{"procedures.review": "on_caution"})
    press(page, "Set the procedures")
    page.get_by_role("link", name="Stopping rules").click()
    page.get_by_role("link", name="Change or remove “Severe CRS”").click()
    fill(page, reason="No change.")
    press(page, "Read it back"), press(page, "Save the rule")
    expect(page.get_by_role("status")).to_contain_text("Nothing was changed")
    assert rules_of(trial) == saved

    page.get_by_role("link", name="Stopping rules").click()
    fill(page, reason="Both were infections.")
    press(page, "Lift the rule")
    expect(page.get_by_role("status")).to_contain_text("The override is recorded.")
    assert [arm["closed_for"] for arm in trial.decision["arms"]] == [None] * 4
    page.goto(f"/trials/{trial.id}/rule?of=Related+death")
    fill(page, reason="It is in the charter instead.")
    press(page, "Remove the rule")
    expect(page.get_by_role("status")).to_contain_text("The stopping rules are set.")
    assert (rules_of(trial), trial.verification["valid"]) == (saved[1:], True)


@pytest.mark.parametrize(
    ("kind", "fields", "expected"),
    [
        (
            "toxicity",
            {"boundary.patients": "6, 12", "boundary.at_least": "3 5"},
            {"events": "toxicity", "at_least": None},
        ),
        ("measure", {"measure": "QTc change", "below": "-30.5", "statistic": "mean"}, {"below": -30.5, "above": None}),
    ],
)
def test_the_other_kinds_of_rule(api, visit, kind, fields, expected):  # noqa: F811
    trial = api.trial(BOIN)
    page = visit("statistician", trial, f"/rule?on={kind}")
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    fill(page, name="Ours", reason="Protocol 4.2", **fields)
    press(page, "Read it back"), press(page, "Save the rule")
    expect(page.get_by_role("status")).to_contain_text("The stopping rules are set.")
    (rule,) = rules_of(trial)
    assert rule.items() >= expected.items()
    assert kind == "measure" or rule["boundary"] == [{"patients": 6, "at_least": 3}, {"patients": 12, "at_least": 5}]


def test_a_site_records_a_death_and_a_reviewer_resumes(api, visit):  # noqa: F811
    trial = treat(api.trial(BOIN, procedures={"stopping_rules": [DEATH, AUC]}), "T.")
    page = visit("coordinator", trial, "/patient?id=P1")
    fill(page, **{"measures.AUC": "2950.5"})
    press(page, "Save")
    assert row(page, "Patients", "P1")["AUC"] == "2950.5"
    page.get_by_role("link", name="P1", exact=True).click()
    page.get_by_role("link", name="Record an adverse event").click()
    fill(page, term="no")
    press(page, "Save")
    expect(page.get_by_role("alert")).to_contain_text("Grade")
    fill(page, grade="unknown", onset="2026-03-02")
    press(page, "Save")
    expect(page.get_by_role("status")).to_contain_text("The adverse event of P1 was saved.")

    page.get_by_role("link", name="Adverse events").click()
    page.get_by_role("link", name="no", exact=True).click()
    (event,) = trial.every("/events")
    ok(trial.event("P1", event["event_id"], term="Sepsis", related=True, reason="It was coded."))
    fill(page, grade="5")
    press(page, "Save")
    expect(page.get_by_role("alert")).to_contain_text("This event was changed after you opened it")
    press(page, "Save")
    expect(page.locator(".next .answer")).to_contain_text('The stopping rule "Related death" has halted enrollment.')
    (event,) = trial.every("/events")
    assert [event[name] for name in ("term", "grade", "related", "onset")] == [
        "Sepsis",
        5,
        True,
        "2026-03-02T00:00:00Z",
    ]

    page = visit("reviewer", trial, "/review")
    assert row(page, "Stopping rules", "Related death")["State"] == "Fired"
    page.get_by_role("link", name="Overview").click()
    fill(page, why_resume="It was the disease.")
    press(page, "Resume")
    expect(page.locator(".next .status")).to_have_text("Enrolling")


def test_the_report_has_the_worst_grade_by_term_and_dose_as_its_reader_may_see_it(api, visit):  # noqa: F811
    trial = api.trial(example("bqd", dose_unit="unobtainium"))
    for name, arm in (("A", 0), ("B", 0), ("C", 0), ("D", 2)):
        ok(trial.put(name, arm=arm, started_at="2026-03-01"))
    events = [("A", 1, {}), ("A", 3, {"term": " rash"}), ("B", 3, {"related": False}), ("D", None, {})]
    events += [("C", 4, {"withdrawn": True}), ("C", 4, {"onset": "2026-02-28"})]
    for number, (name, grade, fields) in enumerate(events):
        ok(trial.event(name, str(number), **{"term": "Rash", "grade": grade} | fields))

    def read_rows(role):
        table = visit(role, trial, "/report").get_by_role("region", name="Worst grade by term and dose")
        return [each.locator("td").all_inner_texts() for each in table.locator("tbody tr").all()]

    second = trial.decision["arms"][2]["label"]
    placebo = [trial.decision["arms"][0]["label"], "3", "", "", "2", "", "", "", "1"]
    assert read_rows("statistician") == [placebo, [second, "1", "", "", "", "", "", "1", "1"]]
    assert read_rows("coordinator") == [["All arms", "4", "", "", "2", "", "", "1", "2"]]
