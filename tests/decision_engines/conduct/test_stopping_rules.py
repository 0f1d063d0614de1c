"""A protocol's own stopping rules, in every design."""

from itertools import product
from math import prod

import pytest

from decision_engines import ENGINES, InvalidInputError, RefusedError
from decision_engines.conduct.events.adverse_events import RecordEvents
from decision_engines.conduct.events.patients import ImportRecords
from decision_engines.conduct.events.procedures import Cancel, Halt
from decision_engines.conduct.tools.pathways import dose_pathways
from decision_engines.conduct.tools.rule_characteristics import find_characteristics
from decision_engines.trial.adverse_events import AdverseEvent
from decision_engines.trial.fields import validated
from decision_engines.trial.procedures import Procedures
from decision_engines.trial.stopping_rules import CountRule
from decision_engines.trial.stored_state import SourceDoubt, StoredState
from tests.support.stories import Clinic, day

DEATH = {"name": "Death", "events": {"min_grade": 5}, "at_least": 1}
CRS = {"name": "CRS", "events": {"min_grade": 4, "terms": ["CRS", "Cytokine release syndrome"]}, "at_least": 2}
AT_A_DOSE = {"name": "Severe", "events": {"min_grade": 3}, "scope": "dose", "at_least": 1}
ENLARGE = AT_A_DOSE | {"then": "enlarge_cohort", "size": 6}
AUC = {"name": "Exposure", "measure": "AUC", "above": 5000, "scope": "dose", "then": "no_escalation"}
DLTS = {"name": "DLTs", "events": "toxicity"}
BOUNDARY = [{"patients": 6, "at_least": 3}, {"patients": 12, "at_least": 5}]
ESCALATING = ("three_plus_three", "mtpi2", "boin", "crm", "blrm", "seamless", "rule_table")


class Unit(Clinic):
    def with_rules(self, *rules):
        return self.with_procedures(stopping_rules=list(rules))

    def event(self, *numbers, term="Rash", grade=3, event_id="1", **fields):
        for number in numbers:
            self.apply(RecordEvents([AdverseEvent(f"P{number}", event_id, term, grade, **fields)]))
            assert StoredState.from_json(self.trial.stored.to_json()).firings == self.trial.stored.firings
        return self

    def measure(self, *values, first=1):
        for number, value in enumerate(values, first):
            self.change(number, measures={"AUC": value})
        return self

    @property
    def standings(self):
        return [(rule.count, rule.limit, rule.fired) for rule in self.decision.stopping_rules]

    @property
    def closed(self):
        return [arm.arm for arm in self.decision.arms if arm.closed_for]


@pytest.mark.parametrize("kind", ENGINES)
class TestInEveryDesign:
    def test_a_death_halts_and_withdraws_the_undosed(self, kind):
        unit = Unit(kind).with_rules(DEATH).enroll()
        unit.enroll(min(unit.decision.slots, 1)).event(1, grade=5)
        decision, others = unit.decision, [patient.patient_id for patient in unit.trial.patients[1:]]
        assert (decision.status, decision.slots, decision.do_not_dose) == ("suspended", 0, others)
        reason = decision.reasons[0]
        assert (reason.code, reason.value, reason.cutoff) == ("stopping_rule", 1, 1)
        assert ('"Death"' in decision.summary, '"Death"' in reason.message, "P1" in reason.message) == (True,) * 3
        assert unit.override("resume").decision.status != "suspended"
        assert unit.decision.do_not_dose == []

    def test_a_dose_closes_with_all_above_it(self, kind):
        unit = Unit(kind).with_rules(AT_A_DOSE | {"then": "close_dose"}).add(2, toxicity=False, efficacy=True)
        above = [2, 3, 5, 6] if kind == "boin_combination" else [arm for arm in unit.trial.design.arms if arm >= 2]
        assert unit.event(1).closed == above
        assert not set(above) & {arm for opening in unit.trial.offer.openings for arm in opening.arms}
        assert "no_longer_supported" not in unit.cautions
        assert not any(
            reason.code == "closed_by_stopping_rule"
            for reason in unit.override("lift_rule", rule="Severe").decision.reasons
        )

    def test_a_review_holds_until_an_approval(self, kind):
        unit = Unit(kind).with_rules(DEATH | {"then": "review"}).enroll().event(1, grade=5)
        assert (unit.decision.held_by, unit.decision.slots, unit.standings) == (["stopping_rule"], 0, [(1, 1, True)])
        assert (unit.approve().decision.held_by, unit.standings) == ([], [(1, 1, False)])


class TestWhatCounts:
    @pytest.mark.parametrize(
        ("events", "fields", "counts"),
        [
            ({"min_grade": 3}, {"grade": 2}, False),
            ({"min_grade": 3}, {"grade": None}, False),
            ({}, {"grade": None}, True),
            ({}, {"related": False}, False),
            ({"related_only": False}, {"related": False}, True),
            ({"serious_only": True}, {"grade": 4}, False),
            ({"serious_only": True}, {"grade": 5}, True),
            ({"terms": ["Cytokine release syndrome"]}, {"term": " CYTOKINE\u00a0 release  Syndrome\u200b"}, True),
            ({"terms": ["CRS"]}, {"term": "CRS-like"}, False),
            ({}, {"withdrawn": True}, False),
            ({}, {"onset": day(-41)}, False),
            ({}, {"onset": day(-40)}, True),
            ({"within_days": 28}, {"onset": day(-11.01)}, True),
            ({"within_days": 28}, {"onset": day(-11)}, False),
            ({"within_days": 28}, {}, True),
        ],
    )
    def test_a_filter(self, events, fields, counts):
        unit = Unit("boin").with_rules(DEATH | {"events": events}).add(1, started_at=day(-39.5)).event(1, **fields)
        assert unit.standings == [(int(counts), 1, counts)]

    @pytest.mark.parametrize(("hour", "counts"), [(0, False), (1, True), (7.9, True), (8, False)])
    def test_an_evening_dose_in_the_americas_is_on_the_next_day_in_utc(self, hour, counts):
        unit = Unit("boin").with_rules(DEATH).add(1, started_at=day(-5 + hour / 24)).event(1, grade=5, onset=day(-6))
        assert unit.standings == [(int(counts), 1, counts)]

    def test_with_no_start_any_onset_counts(self):
        unit = Unit("boin", ".").with_rules(DEATH | {"events": {"within_days": 1}}).event(1, onset=day(-300))
        assert unit.decision.status == "suspended"

    def test_patients_and_not_events(self):
        unit = (
            Unit("boin", "NN").with_rules(CRS).event(1, term="CRS", grade=4).event(1, term="crs", grade=4, event_id="2")
        )
        assert unit.standings == [(1, 2, False)]

    def test_one_who_is_not_evaluable(self):
        unit = Unit("boin", "NN").with_rules(CRS).change(1, evaluable=False).event(1, 2, term="CRS", grade=4)
        assert unit.standings == [(2, 2, True)]

    @pytest.mark.parametrize(("scope", "count"), [("trial", 3), ("dose", 2), ("cohort", 1)])
    def test_a_scope(self, scope, count):
        unit = Unit("boin", "NNN NNT NNN").with_rules(AT_A_DOSE | {"scope": scope, "at_least": 3}).event(1, 4, 7)
        assert unit.standings[0][0] == count

    def test_each_term_separately(self):
        unit = Unit("boin", "NNN").with_rules(DEATH | {"events": {}, "at_least": 2, "same_term": True})
        assert unit.event(1, term="Rash").event(2, term="Fever").standings == [(1, 2, False)]
        assert (unit.event(3, term="RASH").standings, unit.decision.stopping_rules[0].term) == ([(2, 2, True)], "Rash")

    def test_an_expansion(self):
        unit = Unit("boin", "NNN NNN").override("select_dose", 2).override("expand", arms=[2], patients=6)
        unit.with_rules(CRS | {"scope": "dose", "then": "close_dose"}).run("N").event(4, 7, term="CRS", grade=4)
        assert (unit.closed[0], unit.decision.slots, "selected_dose_closed" in unit.cautions) == (2, 0, True)

    @pytest.mark.parametrize(("scope", "status"), [("trial", "suspended"), ("dose", "enrolling")])
    def test_placebo_is_no_dose(self, scope, status):
        assert Unit("bqd").with_rules(DEATH | {"scope": scope}).add(0).event(1, grade=5).decision.status == status

    @pytest.mark.parametrize(("dosed", "limit"), [(1, 3), (6, 3), (7, 5), (12, 5), (13, 6), (24, 10), (25, 11)])
    def test_a_boundary(self, dosed, limit):
        unit = Unit("bqd").with_rules(DLTS | {"boundary": BOUNDARY}).add(1, toxicity=True)
        assert unit.add(2, dosed - 1, started_at=day(-1)).add(3, 2).standings == [(1, limit, False)]

    def test_an_unrelated_event_shows_no_dose(self):
        unit = Unit("boin", "..").apply(Halt("Why not.")).event(1, related=False).event(2)
        assert unit.decision.do_not_dose == ["P1"]


class TestLifting:
    def test_a_correction_lifts_nothing(self):
        unit = Unit("boin", "NN").with_rules(DEATH).event(1, grade=5).event(1, grade=5, withdrawn=True)
        assert (unit.decision.status, unit.cautions, unit.standings) == (
            "suspended",
            ["no_longer_supported"],
            [(0, 1, True)],
        )

    def test_nor_does_removing_the_rule(self):
        unit = Unit("boin", "TN").with_rules(DEATH).event(1, grade=5).with_rules()
        assert (unit.decision.status, unit.standings) == ("suspended", [(1, 1, True)])
        assert (unit.override("lift_rule", rule="Death").decision.status, unit.standings) == ("enrolling", [])

    def test_it_fires_again_only_for_another_patient(self):
        unit = Unit("boin", "...").with_rules(CRS).event(1, 2, term="CRS", grade=4).override("resume")
        assert unit.event(1, term="CRS", grade=5, event_id="2").decision.status == "waiting"
        assert unit.event(2, withdrawn=True).event(2, term="CRS", grade=4).decision.status == "waiting"
        assert unit.event(2, withdrawn=True).event(3, term="CRS", grade=4).decision.status == "suspended"

    def test_a_case_that_came_during_the_halt_is_shown(self):
        unit = Unit("boin", "..").with_rules(DEATH).event(1, 2, grade=5)
        assert (unit.decision.reasons[0].value, "P1 and P2" in unit.reasons["stopping_rule"]) == (2, True)

    def test_lift_rule_leaves_a_persons_halt(self):
        unit = Unit("boin", ".").with_rules(DEATH).event(1, grade=5).apply(Halt("A fridge failed."))
        assert ("Death" in unit.decision.summary, "fridge" in unit.decision.summary) == (True, True)
        assert unit.override("lift_rule", rule="Death").decision.summary == "Enrollment is halted: A fridge failed."

    def test_a_dose_that_two_rules_close_needs_both_lifted(self):
        rule = AT_A_DOSE | {"then": "close_dose"}
        unit = Unit("boin", "NNN NNN").with_rules(rule, rule | {"name": "Cap", "then": "no_escalation"}).event(4)
        assert (unit.closed[0], unit.next_arm) == (2, 1)
        assert (unit.override("lift_rule", rule="Severe").closed[0], unit.next_arm) == (3, 2)
        assert (unit.override("lift_rule", rule="Cap").closed, unit.next_arm) == ([], 3)

    def test_reopen_arm_lifts_it_for_that_dose_and_waives_nothing(self):
        unit = Unit("boin", "NNN NNN").with_rules(AT_A_DOSE | {"then": "close_dose"}).event(4).override("reopen_arm", 2)
        assert (unit.closed[0], unit.next_arm, unit.standings, unit.trial.stored.reopened) == (
            3,
            2,
            [(1, 1, False)],
            [],
        )

    def test_lift_rule_opens_the_doses_that_reopen_arm_left_closed(self):
        unit = Unit("boin", "NNN NNN").with_rules(AT_A_DOSE | {"then": "close_dose"}).event(4).override("reopen_arm", 2)
        assert unit.with_rules().override("reopen_arm", 3).closed == [4, 5]
        assert unit.override("lift_rule", rule="Severe").closed == []

    def test_lifting_another_rule_does_not_open_them(self):
        rule = AT_A_DOSE | {"then": "close_dose"}
        unit = Unit("boin", "NNN NNN").with_rules(rule).event(4).override("reopen_arm", 2).override("reopen_arm", 3)
        unit.with_rules(rule, rule | {"name": "Cap", "then": "no_escalation"})
        assert unit.override("lift_rule", rule="Cap").closed == [4, 5]

    def test_a_dose_that_is_added_above_them_closes_too(self):
        unit = Unit("boin", "NNN NNN").with_rules(AT_A_DOSE | {"then": "close_dose"}).event(4).override("reopen_arm", 2)
        assert unit.amend(doses=[*unit.design["doses"], 1000]).closed == [3, 4, 5, 6]

    def test_reopening_the_trial_reopens_no_dose(self):
        unit = Unit("three_plus_three", "NNN TTN").with_rules(AT_A_DOSE | {"then": "close_dose"}).event(4)
        assert unit.change(4, 5, toxicity=False).override("reopen_trial", 1).closed[0] == 2

    def test_a_dose_that_is_added_above_closes_too(self):
        unit = Unit("boin", "NNN").with_rules(AT_A_DOSE | {"then": "no_escalation"}).event(1)
        doses = unit.design["doses"]
        assert unit.amend(extra_doses=[(doses[0] + doses[1]) / 2]).closed == list(range(2, len(doses) + 2))

    def test_there_must_be_something_to_lift(self):
        unit = Unit("boin").with_rules(DEATH)
        with pytest.raises(RefusedError, match="still stands"):
            unit.override("lift_rule", rule="Death")
        with pytest.raises(InvalidInputError, match="no stopping rule"):
            unit.override("lift_rule", rule="Deaths")


def test_the_outcome_that_closes_a_dose_cannot_also_select_it():
    rule = DLTS | {"scope": "dose", "at_least": 1, "then": "close_dose"}
    assert Unit("boin", "NNN NNT", max_patients=6).conclusion == ("dose_selected", 2)
    assert Unit("boin", max_patients=6).with_rules(rule).run("NNN NNT").conclusion == ("dose_selected", 1)


def test_pathways_show_a_rule_that_would_fire():
    unit = Unit("boin").with_rules(DLTS | {"at_least": 2})
    paths = {path.outcomes: (path.status, bool(path.then)) for path in dose_pathways(unit.trial, 2)}
    assert (paths["1NNT"], paths["1NTT"]) == (("enrolling", True), ("suspended", False))


@pytest.mark.parametrize("kind", ESCALATING)
class TestEnlargingACohort:
    def test_while_it_fills(self, kind):
        unit = Unit.of(kind).with_rules(ENLARGE).run("N").event(1)
        assert unit.proposed == (1, 5)
        assert unit.run("NNNN").proposed == (1, 1)
        assert unit.run("N").proposed == (2, 3)

    def test_after_its_outcomes(self, kind):
        unit = Unit.of(kind, "NNN").with_rules(ENLARGE | {"scope": "cohort"}).event(2)
        assert (unit.proposed, unit.decision.held_by) == ((1, 3), [])
        with pytest.raises(RefusedError, match="lift_rule"):
            unit.override("set_next_dose", 2)
        assert unit.override("lift_rule", rule="Severe").proposed == (2, 3)

    def test_under_a_review_of_every_cohort(self, kind):
        unit = Unit.of(kind, "NNN").with_procedures(review="every_cohort", stopping_rules=[ENLARGE]).event(1)
        assert unit.approve().run("NNN").proposed == (2, 3)

    def test_at_a_dose_that_has_since_been_closed(self, kind):
        unit = Unit.of(kind, "NNN NNN").with_rules(ENLARGE).event(1).override("close_arm", 1)
        assert unit.override("set_next_dose", 2).approve().enroll().decision.do_not_dose == []

    def test_after_the_dose_has_risen(self, kind):
        unit = Unit.of(kind, "NNN .").with_rules(ENLARGE).event(1)
        assert unit.decision.do_not_dose == ["P4"]
        assert unit.change(4, evaluable=False).proposed == (1, 3)
        assert Unit.of(kind, "NNN NNN").with_rules(ENLARGE).event(1).proposed == (1, 3)


class TestOtherTracksWhileACohortIsEnlarged:
    def test_backfill_goes_no_higher(self):
        unit = Unit("boin", "NNN EEE ...", backfill={"choose": "highest"}).with_rules(ENLARGE)
        assert (unit.decision.next_track, unit.next_arm) == ("backfill", 2)
        assert (unit.event(1).state, "cohort_enlarged" in unit.reasons) == (("waiting", None), True)

    def test_no_higher_dose_is_drawn(self):
        unit = Unit.of("seamless", "EEE EEE EEE").with_rules(ENLARGE)
        assert unit.column("randomization_probability")[2]
        assert not any(unit.event(1).column("randomization_probability"))
        assert [opening.arms for opening in unit.trial.offer.openings] == [[1]]
        assert any(unit.run("EEE").column("randomization_probability"))

    def test_once_escalation_is_over_nobody_waits_for_it(self):
        unit = Unit.of("seamless", "EEE EEE", escalation_max_patients=6).with_rules(ENLARGE).event(1)
        unit.track = "randomized"
        assert unit.enroll(arm=2).decision.do_not_dose == []

    def test_escalation_does_not_wait_at_a_full_arm(self):
        unit = Unit.of("seamless", "EEE", max_patients_per_arm=6, end_when_arm_full=False).with_rules(ENLARGE)
        unit.add(1, 3, track="randomized", toxicity=False, efficacy=True).event(1)
        assert [opening.arms for opening in unit.trial.offer.openings if opening.escalates] == [[2]]


@pytest.mark.parametrize("kind", ["boin", "bqd"])
def test_a_dlt_on_an_unfinished_form_holds_all_that_it_would_halt(kind):
    unit = Unit(kind).with_rules(DLTS | {"at_least": 1}).enroll(started_at=day(0)).enroll()
    doubt = SourceDoubt(code="toxicity_unconfirmed", source="redcap", patient_id="P1", field="toxicity", value=True)
    decision = unit.apply(ImportRecords([], [doubt])).decision
    assert (decision.held_by, decision.slots, "P2" in decision.do_not_dose) == (["toxicity_unconfirmed"], 0, True)
    assert unit.approve().decision.status == "enrolling"


def test_a_patient_with_an_event_cannot_be_cancelled_and_is_told_why():
    with pytest.raises(RefusedError, match="an adverse event"):
        Unit("boin", ".").event(1).apply(Cancel("P1"))


def test_nobody_waits_for_a_cohort_at_a_futile_dose():
    unit = Unit("boin12", "NNN", min_efficacy=0.4, futility_cutoff=0.8).with_rules(ENLARGE).event(1)
    assert (unit.closed, unit.enroll().decision.do_not_dose, unit.state) == ([1], [], ("enrolling", 2))


def test_no_cohort_is_enlarged_at_a_dose_that_the_design_leaves():
    unit = Unit("boin", "NNN ...").with_rules(ENLARGE).event(4)
    assert unit.proposed == (2, 3)
    assert unit.change(4, 5, toxicity=True).change(6, toxicity=False).proposed == (1, 3)


class TestATable:
    COIN = ({"patients": 1, "events": 0, "then": "up", "chance": 0.5}, {"patients": 1, "events": 1, "then": "down"})

    def toss(self, rows=COIN, **changes):
        return Unit("rule_table", "N", cohort_size=1, counts="cohort", rows=rows, **changes)

    def test_a_size_that_it_cannot_read_is_refused(self):
        for unit, size in ((Unit("rule_table"), 5), (self.toss(), 3)):
            with pytest.raises(InvalidInputError, match=f"lacks a row for some outcomes of {size} patients"):
                unit.with_rules(ENLARGE | {"size": size})

    def test_a_second_cohort_is_not_enlarged_past_its_last_row(self):
        assert Unit("rule_table", "NNT NNN").with_rules(ENLARGE).event(4).proposed == (2, 3)

    def test_no_coin_is_tossed_for_a_dose_that_a_rule_has_closed(self):
        unit = self.toss().with_rules(AT_A_DOSE | {"then": "no_escalation"})
        assert unit.column("randomization_probability")[:2] == [0.5, 0.5]
        assert unit.event(1).proposed == (1, 1)

    def test_no_coin_is_tossed_until_an_enlarged_cohort_is_complete(self):
        rows = [self.COIN[0] | {"patients": [1, 3]}, {"patients": [1, 3], "events": [1, 3], "then": "down"}]
        unit = self.toss(rows).with_rules(ENLARGE | {"size": 3}).event(1)
        assert unit.proposed == (1, 2)
        assert unit.run("NN").column("randomization_probability")[:2] == [0.5, 0.5]

    def test_a_rule_that_closes_every_dose_ends_it_as_too_toxic_even_where_response_steers(self):
        unit = self.toss(steer_by="efficacy").with_rules(AT_A_DOSE | {"then": "close_dose"})
        assert unit.event(1).conclusion == ("too_toxic", None)


class TestEndingTitration:
    RULE = {"name": "Moderate", "events": {"min_grade": 2}, "at_least": 2, "then": "end_titration"}

    def test_boin_fills_the_dose_of_the_case_that_met_the_limit(self):
        unit = Unit("boin", "N N N", titration=True).with_rules(self.RULE)
        assert unit.event(1).proposed == (4, 1)
        assert unit.event(3).proposed == (3, 2)
        assert unit.run("NN").proposed == (4, 3)

    def test_blrm_goes_on_in_whole_cohorts(self):
        unit = Unit("blrm", "N N", single_patient_below=1e6).with_rules(self.RULE)
        assert (unit.event(1).proposed[1], unit.event(2).proposed[1], unit.run("NNN").proposed[1]) == (1, 3, 3)
        assert unit.override("lift_rule", rule="Moderate").proposed[1] == 1


class TestCautionsThatHoldARise:
    def check(self, unit, code):
        assert (unit.decision.held_by, unit.decision.slots, unit.proposed) == ([code], 0, (2, 3))

    def test_an_event_with_no_grade(self):
        unit = Unit("boin", "NNN").with_rules(DEATH).event(1, grade=None)
        self.check(unit, "event_not_graded")
        assert unit.event(1, grade=2).state == ("enrolling", 2)

    def test_only_if_a_rule_could_fire(self):
        unit = Unit("boin", "NNN").with_rules(CRS).event(1, term="CRS", grade=None)
        assert unit.cautions == []
        self.check(unit.event(2, term="CRS", grade=None), "event_not_graded")

    def test_the_same_dose_goes_on(self):
        unit = Unit("boin", "N").with_rules(DEATH).event(1, grade=None)
        assert (unit.state, unit.cautions) == (("enrolling", 1), ["event_not_graded"])

    def test_a_term_that_no_rule_lists(self):
        unit = Unit("boin", "NNN").with_rules(CRS | {"events": {"min_grade": 3, "terms": ["CRS"]}})
        assert unit.event(1, term="CSR", grade=2).cautions == []
        self.check(unit.event(1, term="CSR"), "event_term_unknown")
        assert (unit.approve().run("NNN").event(4, term="csr").state, unit.cautions) == (("enrolling", 3), [])
        assert unit.event(5, term="Cytokine storm").decision.held_by == ["event_term_unknown"]

    def test_a_severe_event_with_no_dlt(self):
        unit = Unit("boin", "NNN").event(1, grade=4)
        self.check(unit, "severe_event_without_toxicity")
        assert unit.trial.patients[0].toxicity is False
        assert unit.approve().run("NNN").state == ("enrolling", 3)
        assert unit.event(1, grade=5).decision.held_by == ["severe_event_without_toxicity"]

    def test_a_measure_that_is_awaited(self):
        unit = Unit("boin", "NNN").with_rules(AUC | {"min_patients": 3}).measure(10, 20)
        self.check(unit, "measure_awaited")
        assert unit.approve().run("NNN").decision.held_by == ["measure_awaited"]
        assert unit.measure(1, 2, 3, first=4).state == ("enrolling", 3)

    def test_a_related_event_before_the_start_is_not_lost_in_silence(self):
        unit = (
            Unit("boin").with_rules(DEATH).add(1, started_at=day(-5)).event(1, grade=5, related=True, onset=day(-370))
        )
        assert unit.cautions == ["event_before_start"]


class TestMeasures:
    @pytest.mark.parametrize(
        ("changes", "values", "count", "fired"),
        [
            ({}, [5001], 5001, True),
            ({}, [5000, 10, 10], 5000, False),
            ({"statistic": "mean"}, [9000, 9000], 9000, False),
            ({"statistic": "mean"}, [1000, 4000, 16000], 7000, True),
            ({"statistic": "geometric_mean"}, [1000, 4000, 16000], 4000, False),
            ({"statistic": "geometric_mean"}, [5000, 5000, 5000], 5000, False),
            ({"above": None, "below": 100}, [10, 20], 20, False),
            ({"below": 100}, [10, 20, 30], 30, True),
        ],
    )
    def test_a_statistic(self, changes, values, count, fired):
        unit = Unit("boin", "NNN").with_rules(AUC | {"min_patients": 3} | changes).measure(*values)
        assert (unit.standings[0][::2], unit.proposed[0]) == ((pytest.approx(count), fired), 1 if fired else 2)

    def test_a_zero_cannot_hide_a_high_geometric_mean(self):
        unit = Unit("boin", "NNN").with_rules(AUC | {"statistic": "geometric_mean"}).measure(0, 9000)
        assert (unit.next_arm, unit.cautions) == (1, ["measure_not_positive"])

    def test_placebo_is_left_out(self):
        rule = AUC | {"scope": "trial", "then": "halt", "statistic": "mean", "min_patients": 2}
        assert Unit("bqd").with_rules(rule).add(0).add(1, 2).measure(0, 6000, 6000).standings == [(6000, 5000, True)]

    def test_once_lifted_a_low_value_does_not_fire_it(self):
        unit = Unit("boin", "NNN").with_rules(AUC).measure(6000).override("lift_rule", rule="Exposure")
        assert (unit.measure(10, first=2).next_arm, unit.measure(5500, first=3).next_arm) == (2, 1)

    def test_lifted_after_a_correction_it_fires_for_a_value_that_is_corrected_upward(self):
        unit = Unit("boin", "NNN").with_rules(AUC).measure(6000, 900).measure(600)
        assert unit.override("lift_rule", rule="Exposure").measure(9000, first=2).standings == [(9000, 5000, True)]

    def test_lifted_at_its_lower_limit_it_fires_at_its_upper(self):
        unit = Unit("boin", "NNN").with_rules(AUC | {"below": 100}).measure(9)
        assert unit.override("lift_rule", rule="Exposure").measure(9000).standings == [(9000, 5000, True)]

    def test_a_maximum_can_fire_however_many_values_are_awaited(self):
        unit = Unit("boin", "NNN").with_rules(AUC | {"scope": "cohort", "min_patients": 6})
        assert unit.measure(6000).standings == [(6000, 5000, True)]

    def test_one_that_no_rule_names_is_refused(self):
        with pytest.raises(InvalidInputError, match='no stopping rule names "auc"; use AUC'):
            Unit("boin", "N").with_rules(AUC).change(1, measures={"auc": 6000})


@pytest.mark.parametrize(
    ("kind", "rules", "field", "words"),
    [
        ("boin", [DEATH, CRS | {"name": "death"}], "1.name", "two rules"),
        ("boin", [DEATH | {"events": {"min_grade": 6}}], "0.events.min_grade", "1 to 5"),
        ("boin", [DEATH | {"events": {"terms": []}}], "0.events.terms", "at least 1"),
        ("boin", [DEATH | {"events": "deaths"}], "0.events", "toxicity"),
        ("boin", [DLTS], "0.at_least", "either"),
        ("boin", [DEATH | {"boundary": BOUNDARY}], "0.at_least", "either"),
        ("boin", [DLTS | {"boundary": BOUNDARY[::-1]}], "0.boundary.1", "must rise"),
        ("boin", [DLTS | {"boundary": [{"patients": 3, "at_least": 4}]}], "0.boundary.0", "never fire"),
        ("boin", [DEATH | {"at_least": 31}], "0.at_least", "never fire"),
        ("boin", [DEATH | {"at_least": 4, "scope": "cohort"}], "0.at_least", "never fire"),
        ("boin", [DEATH | {"then": "close_dose"}], "0.scope", "dose or cohort"),
        ("boin", [DEATH | {"then": "end_titration"}], "0.then", "no titration"),
        ("boin", [ENLARGE | {"size": 3}], "0.size", "more than"),
        ("boin", [ENLARGE | {"size": None}], "0.size", "needs it"),
        ("three_plus_three", [ENLARGE | {"size": 5}], "0.size", "only to 6"),
        ("bqd", [DEATH | {"scope": "cohort"}], "0.scope", "no cohorts"),
        ("boin", [AUC | {"above": None}], "0.above", "above, below or both"),
        ("boin", [AUC | {"below": 6000}], "0.below", "always fire"),
        ("boin", [AUC | {"at_least": 1}], "0.at_least", "no such field"),
    ],
)
def test_a_faulty_rule_is_refused_by_name(kind, rules, field, words):
    with pytest.raises(InvalidInputError, match=words) as refusal:
        Unit(kind).with_rules(*validated(Procedures, {"stopping_rules": rules}).stopping_rules)
    assert refusal.value.field.removeprefix("procedures.") == f"stopping_rules.{field}"


class TestTheChanceThatARuleFires:
    def test_two_in_ten(self):
        (result,) = find_characteristics(CountRule(**DLTS, at_least=2), 10, [0.1])
        assert result.prob_fires == pytest.approx(1 - 0.9**10 - 10 * 0.1 * 0.9**9, abs=1e-12)

    @pytest.mark.parametrize("rate", [0, 0.3, 1])
    def test_a_boundary_against_every_sequence(self, rate):
        limits, chance, mean = [2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6], 0, 0
        for events in product((0, 1), repeat=11):
            weight = prod(rate if event else 1 - rate for event in events)
            stop = next((n for n in range(1, 12) if sum(events[:n]) >= limits[n - 1]), None)
            chance, mean = chance + weight * bool(stop), mean + weight * (stop or 11)
        rule = CountRule(**DLTS, boundary=[{"patients": 3, "at_least": 2}, {"patients": 6, "at_least": 3}])
        (result,) = find_characteristics(rule, 11, [rate])
        assert (result.prob_fires, result.mean_patients) == pytest.approx((chance, mean), abs=1e-12)
