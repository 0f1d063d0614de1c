"""A clerk who keeps the tally of a protocol's stopping rules, from the requests and replies alone.

It imports nothing from the project. It takes the same exchanges as `oracle.py`, and asks that committee only who is
undosed and which doses are handed out. To add a promise, write a method whose name begins `check_`.
"""

from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from math import ceil, isclose, prod

ON_A_DOSE = ("close_dose", "no_escalation", "enlarge_cohort")


@dataclass(frozen=True)
class Tally:
    count: float
    limit: float
    is_met: bool
    names: frozenset


@dataclass
class Firing:
    rule: dict
    group: tuple
    """The dose or cohort, and the term."""
    arm: int | None
    limit: float
    wanted: int = 0
    """The patients that escalation must have had at that dose."""
    latest: int = 0
    """The place on record of the latest patient who counted when it fired."""
    seen: frozenset | None = None
    """Who counted when it was lifted."""
    reopened: tuple = ()
    """The doses whose reopening lifted it, while it still closes others."""
    given: frozenset = frozenset()
    """The doses of the patients who have counted, which need not be comparable."""


class RuleOracle:
    def __init__(self, committee):
        self.committee = committee
        self.rules, self.events, self.firings = [], {}, []
        self.records = {}  # each patient's, with their measures and whether they were dosed
        self.measures = {}
        self.approved = {}  # for each doubt that an approval saw, the highest dose that it covers
        self.doubts = set()

    def see(self, exchange):
        """The committee has seen it first."""
        committee = self.committee
        self.exchange, self.body, self.done = exchange, committee.body, committee.done
        self.decision, self.amounts = committee.decision, committee.amounts
        self.could_be_lifted = [each for each in self.firings if each.seen is None or self.closed_by(each)]
        self.remember_requests()
        for records in self.list_stages():
            self.records = records
            self.lift()
            self.judge()
        self.doubts = set(self.find_doubts())
        for name in CHECKS:
            getattr(self, name)()

    # The clerk's own books.

    def remember_requests(self):
        body = self.body
        if self.done == "set_rules":
            self.rules = body["rules"]
        if self.done == "record_event":
            key = body["patient_id"], body["event_id"]
            event = self.events.get(key, {}) | body
            self.events[key] = event | ({"serious": True} if event["grade"] == 5 else {})
        if self.done == "record" and "measures" in body:
            self.measures[body["patient_id"]] = self.measures.get(body["patient_id"], {}) | body["measures"]
        if self.done == "approve":
            for doubt in self.list_doubts_shown():
                self.approved[doubt] = max(self.committee.approvals[-1]["top"], self.approved.get(doubt, 0))

    def list_doubts_shown(self):
        """An approval covers only what the decision before it warned of."""
        for warning in self.committee.before["decision"]["warnings"]:
            code = warning["code"]
            yield from (doubt for doubt in self.doubts if doubt[0] == code)
            if code == "measure_awaited":
                yield code, (warning["message"].split('"')[1], warning["arm"])
            if code == "event_not_graded":  # it may be about several that would fire a rule only together
                yield from ((code, key) for key, event in self.events.items() if not event["grade"])

    def list_stages(self):
        """A file is judged as it is read: all its corrections together, and then each other row in turn."""
        committee, old = self.committee, self.records
        new = {
            name: row | {"measures": self.measures.get(name, {}), "is_dosed": not committee.is_undosed(row)}
            for name, row in committee.patients.items()
        }
        rows = self.body["rows"] if self.done == "import" else []
        names = [row["patient_id"] for row in rows]
        corrected = [name for name, row in zip(names, rows, strict=True) if overwrites(row, old.get(name), new[name])]
        others = sorted((name for name in names if name not in corrected), key=lambda name: name not in old)
        stages = [[*corrected, *others[:count]] for count in range(len(others))]
        return [*(old | {name: new[name] for name in stage} for stage in stages if stage), new]

    def lift(self):
        for firing in self.could_be_lifted:
            then, is_reopened = firing.rule["then"], self.done == "reopen_arm" and self.is_closed_by(firing)
            is_named = self.done == "lift_rule" and self.body["rule"] == firing.rule["name"]
            if is_named or is_reopened or (self.done, then) in (("resume", "halt"), ("approve", "review")):
                tally = self.count(firing.rule).get(firing.group)
                counts = tally and (tally.is_met or "events" in firing.rule)
                firing.seen = (tally.names if counts else frozenset()) if firing.seen is None else firing.seen
                firing.reopened = (*firing.reopened, self.body["arm"]) if is_reopened else ()
                firing.reopened = firing.reopened if self.closed_by(firing) else ()
        self.firings = [each for each in self.firings if each.seen is None or each.reopened or each.rule in self.rules]

    def is_closed_by(self, firing):
        return self.body["arm"] in self.closed_by(firing)

    def judge(self):
        for rule in self.rules:
            for group, tally in self.count(rule).items():
                arm = self.lowest(dose_of(self.records[name]) for name in tally.names)
                arm = None if rule["scope"] == "trial" or group[0] == "placebo" else arm
                if tally.is_met and (arm or (rule["scope"] != "dose" and rule["then"] not in ON_A_DOSE)):
                    given = frozenset(dose_of(self.records[name]) for name in tally.names) - {0}
                    self.fire(Firing(rule, group, arm, tally.limit, given=given), tally)

    def fire(self, new, tally):
        old = next((each for each in self.firings if (each.rule, each.group) == (new.rule, new.group)), None)
        if old and old.seen is None:
            old.arm = self.lowest([old.arm, new.arm]) if old.arm and "size" not in old.rule else old.arm
            old.limit, old.given = new.limit, old.given | new.given
        elif not old or tally.names - old.seen or ("measure" in new.rule and new.limit != old.limit):
            new.wanted = self.count_wanted(new) if "size" in new.rule else 0
            new.latest = max(self.records[name]["record_order"] for name in tally.names)
            self.firings = [*(each for each in self.firings if each is not old), new]

    def count_wanted(self, firing):
        cohorts = [row["cohort"] for row in self.escalation_at(firing.arm)]
        is_named = firing.rule["scope"] == "cohort" and firing.group[0] in cohorts
        enlarged = firing.group[0] if is_named else max(cohorts, default=0)
        wanted = sum(cohort < enlarged for cohort in cohorts) + firing.rule["size"]
        has_six_at_most = self.committee.design["kind"] in ("three_plus_three", "rolling_six", "rule_table")
        return min(wanted, 6) if has_six_at_most else wanted

    # Counting.

    def count(self, rule, events=None):
        """Return the tally of each group in which anyone counts."""
        groups = {}
        for name, term in self.list_cases(rule, self.events if events is None else events):
            groups.setdefault((place(rule, self.records[name]), term), set()).add(name)
        if "measure" in rule:
            return {group: self.weigh(rule, names) for group, names in groups.items()}
        counted = set().union(*groups.values())
        limits = {group: self.find_limit(rule, group[0], counted) for group in groups}
        return {
            group: Tally(len(names), limits[group], len(names) >= limits[group], frozenset(names))
            for group, names in groups.items()
        }

    def list_cases(self, rule, events):
        if "measure" in rule:
            values = {name: row["measures"].get(rule["measure"]) for name, row in self.records.items() if row["arm"]}
            usable = (name for name, value in values.items() if value is not None)
            return [(name, None) for name in usable if values[name] > 0 or rule["statistic"] != "geometric_mean"]
        if rule["events"] == "toxicity":
            return [(name, None) for name, row in self.records.items() if row["toxicity"]]
        passing = [event for event in events.values() if self.passes(event, rule["events"])]
        return [(event["patient_id"], fold(event["term"]) if rule["same_term"] else None) for event in passing]

    def passes(self, event, wanted):
        start, onset = self.records[event["patient_id"]]["started_at"], event.get("onset")
        days = (day(onset) - day(start)).days if start and onset else 0
        if days == -1 and "00:00:00" < datetime.fromisoformat(start).time().isoformat() < "08:00:00":
            days = 0  # it may still have been that evening at the site
        return (
            not event.get("withdrawn")
            and (event["grade"] or 1) >= wanted.get("min_grade", 1)
            and ("terms" not in wanted or fold(event["term"]) in map(fold, wanted["terms"]))
            and (event.get("serious") or not wanted.get("serious_only"))
            and (event.get("related") is not False or not wanted.get("related_only", True))
            and 0 <= days <= wanted.get("within_days", days)
        )

    def find_limit(self, rule, where, counted=()):
        if "at_least" in rule:
            return rule["at_least"]
        there = {name: row for name, row in self.records.items() if place(rule, row) == where}
        dosed, last = sum(row["is_dosed"] or name in counted for name, row in there.items()), rule["boundary"][-1]
        listed = [row["at_least"] for row in rule["boundary"] if row["patients"] >= dosed]
        return listed[0] if listed else ceil(Fraction(last["at_least"], last["patients"]) * dosed)

    def weigh(self, rule, names):
        values = {name: self.records[name]["measures"][rule["measure"]] for name in names}
        numbers = list(values.values())
        figure = {
            "max": max(numbers),
            "mean": sum(numbers) / len(numbers),
            "geometric_mean": round(prod(numbers) ** (1 / len(numbers)), 9),
        }[rule["statistic"]]
        is_high, is_low = figure > rule.get("above", figure), figure < rule.get("below", figure)
        if is_high and rule["statistic"] == "max":
            return Tally(figure, rule["above"], True, frozenset(n for n in names if values[n] > rule["above"]))
        limit = min((rule[side] for side in ("above", "below") if side in rule), key=lambda each: abs(each - figure))
        return Tally(figure, limit, (is_high or is_low) and len(names) >= rule["min_patients"], frozenset(names))

    def find_doubts(self):
        """Give the code and the subject of all that should hold a rise."""
        filters = [rule for rule in self.rules if isinstance(rule.get("events"), dict)]
        listed = {fold(term) for rule in filters for term in rule["events"].get("terms", ())}
        for key, event in self.events.items():
            worst = event if event["grade"] else event | {"grade": 5, "serious": True}
            if self.passes(event, {"min_grade": 4}) and self.records[key[0]]["toxicity"] is False:
                yield "severe_event_without_toxicity", (key, event["grade"])
            for rule in filters:
                but_for_terms = {name: value for name, value in rule["events"].items() if name != "terms"}
                if (
                    "terms" in rule["events"]
                    and fold(event["term"]) not in listed
                    and self.passes(worst, but_for_terms)
                ):
                    yield "event_term_unknown", fold(event["term"])
                if not event["grade"] and self.list_met(rule, self.events | {key: worst}) - self.list_met(rule):
                    yield "event_not_graded", key
        cohort = self.committee.latest_cohort()
        for rule in (rule for rule in self.rules if "measure" in rule and self.rises()):
            base = self.lowest(map(dose_of, cohort))
            if sum(self.records[name]["arm"] == base for name, _ in self.list_cases(rule, {})) < rule["min_patients"]:
                yield "measure_awaited", (rule["name"], base)

    def list_met(self, rule, events=None):
        tallies = self.count(rule, events).items()
        return {(group, name) for group, tally in tallies if tally.is_met for name in tally.names}

    # Doses.

    def standing(self, *consequences):
        return [each for each in self.firings if each.seen is None and each.rule["then"] in consequences]

    def lowest(self, arms):
        """Of several that cannot be compared, it is the first in the decision's list."""
        return min(filter(None, arms), key=lambda arm: self.committee.arms[arm]["level"], default=None)

    def above(self, arm):
        return {other for other, amount in enumerate(self.amounts) if amount > self.amounts[arm]}

    def closed_by(self, firing):
        then, sizes = firing.rule["then"], self.amounts
        if then not in ("close_dose", "no_escalation") or (firing.seen is not None and not firing.reopened):
            return set()
        lowest = [arm for arm in firing.given if not any(sizes[other] < sizes[arm] for other in firing.given)]
        arms, spared = range(len(sizes)), [*firing.reopened, *lowest]
        if then == "close_dose":
            arms, spared = set(lowest).union(*map(self.above, lowest)), firing.reopened
        return {arm for arm in arms if not any(sizes[arm] <= sizes[other] for other in spared)}

    def escalation_at(self, arm):
        committee = self.committee
        there = [row for row in self.records.values() if dose_of(row) == arm and row["evaluable"] and row["cohort"]]
        there = [row for row in there if row["track"] in (None, "escalation")]
        return [row for row in there if not committee.had_wrong_dose(row) and not committee.is_replaced(row)]

    def rises(self):
        """A cohort whose patients are all replaced has tried no dose to rise from."""
        is_tried = not all(map(self.committee.is_replaced, self.committee.latest_cohort()))
        return self.committee.rises() if is_tried else []

    def cautions(self):
        return {warning["code"] for warning in self.decision["warnings"] if warning["severity"] == "caution"}

    # The decision tells the count.

    def check_each_rule_is_listed_with_whether_it_fired(self):
        fired = {each.rule["name"] for each in self.firings if each.seen is None}
        expected = {rule["name"]: False for rule in self.rules} | dict.fromkeys(fired, True)
        assert {rule["name"]: rule["fired"] for rule in self.decision["stopping_rules"]} == expected

    def check_each_rule_shows_the_group_nearest_its_limit(self):
        for rule, shown in zip(self.rules, self.decision["stopping_rules"], strict=False):
            tallies = {group: tally for group, tally in self.count(rule).items() if group[0] != "placebo"}
            standing = [each.group for each in self.firings if each.seen is None and each.rule == rule]
            nearest = [tally for group, tally in tallies.items() if tally.is_met and group in standing]
            nearest = nearest or [tally for tally in tallies.values() if tally.is_met] or list(tallies.values())
            if not nearest:
                assert shown["count"] == (None if "measure" in rule else 0), shown
                continue
            if "events" in rule:
                least = min(tally.limit - tally.count for tally in nearest)
                nearest = [tally for tally in nearest if tally.limit - tally.count == least]
            is_right = (isclose(shown["count"], tally.count) and shown["limit"] == tally.limit for tally in nearest)
            assert any(is_right), (shown, nearest)

    def check_each_firing_has_its_reason(self):
        reasons = [reason for reason in self.decision["reasons"] if reason["code"] == "stopping_rule"]
        told = {(reason["message"].split('"')[1], reason["arm"], reason["cutoff"]) for reason in reasons}
        assert told == {(each.rule["name"], each.arm, each.limit) for each in self.firings if each.seen is None}

    def check_a_correction_below_the_limit_is_a_caution(self):
        for firing in (each for each in self.firings if each.seen is None):
            tally = self.count(firing.rule).get(firing.group)
            if not tally or not (tally.is_met or ("events" in firing.rule and tally.count >= firing.limit)):
                assert "no_longer_supported" in self.cautions(), firing

    # What a rule did stands, and nothing else does.

    def check_a_halt_stands_until_it_is_lifted(self):
        is_halted = bool(self.standing("halt") or self.committee.halts)
        assert self.decision["status"] in ("stopped", "completed") or is_halted == (
            self.decision["status"] == "suspended"
        )
        assert not is_halted or not (self.committee.released() or self.committee.on_offer())

    def check_a_closure_stands_until_it_is_lifted(self):
        closed = set().union(*map(self.closed_by, self.firings))
        for arm in closed:
            assert self.committee.arms[arm]["closed_for"] in ("toxicity", "override"), arm
        assert not closed & {arm for arm, _ in self.committee.handed_out()}
        reasons = self.decision["reasons"]
        assert {reason["arm"] for reason in reasons if reason["code"] == "closed_by_stopping_rule"} <= closed

    def check_a_review_holds_its_doses(self):
        draws = self.committee.design["kind"] in ("maxed", "bqd", "seamless")
        for firing in self.standing("review"):
            for arm, _ in self.committee.handed_out():
                assert draws, firing
                assert firing.rule["scope"] == "dose", firing
                assert self.amounts[arm] < self.amounts[firing.arm], firing

    def check_nobody_goes_above_an_enlarged_cohort_that_is_incomplete(self):
        """Once escalation is over, nobody can complete it."""
        tracks = {track for _, track in self.committee.on_offer()}
        tracks |= {self.records[name]["track"] for name in self.decision["waiting_for"]}
        for firing in self.standing("enlarge_cohort") if tracks & {None, "escalation"} else ():
            is_short = len(self.escalation_at(firing.arm)) < firing.wanted and not self.decision["conclusion"]
            if is_short and self.committee.arms[firing.arm]["closed_for"] is None:
                assert not self.above(firing.arm) & {arm for arm, _ in self.committee.handed_out()}, firing

    def check_no_dose_rises_for_one_patient_once_titration_has_ended(self):
        """A patient who is replaced ends nothing, and a statistician may set a dose for a single patient."""
        committee = self.committee
        has_room = len(self.records) + 3 <= (committee.design.get("max_patients") or 0)
        is_plain = has_room and not (self.exchange["procedures"] or self.decision["reserved"] or committee.chosen_arm)
        on_plan = [row["record_order"] for arm in committee.arms for row in self.escalation_at(arm)]
        for firing in self.standing("end_titration") if is_plain and self.rises() else ():
            assert self.decision["slots"] > 1 or max(on_plan) < firing.latest, firing

    def check_lift_rule_is_refused_only_if_nothing_stands(self):
        refusal = self.exchange["refusal"]
        if self.committee.action == "lift_rule" and (not refusal or refusal["code"] == "nothing_to_override"):
            named = [each for each in self.firings if each.rule["name"] == self.body["rule"] and each.reopened]
            named += [each for each in self.could_be_lifted if each.rule["name"] == self.body["rule"]]
            assert bool(named) == (not refusal)

    # What could hide a case holds a rise.

    def check_a_doubt_is_a_caution(self):
        expected = {code for code, subject in self.doubts if (code, subject) not in self.approved}
        assert expected <= self.cautions()
        exact = {"event_term_unknown", "severe_event_without_toxicity"}
        assert self.cautions() & exact <= {code for code, _ in self.doubts}

    def check_no_rise_passes_a_doubt_unapproved(self):
        for arm in self.rises():
            for doubt in self.doubts:
                assert doubt in self.approved, doubt
                is_for_good = doubt[0] in ("event_term_unknown", "severe_event_without_toxicity")
                assert is_for_good or self.amounts[arm] <= self.approved[doubt], doubt

    def check_a_blinded_reader_sees_no_count_or_measure(self):
        if blinded := self.exchange["blinded"]:
            assert not blinded["decision"]["stopping_rules"]
            assert not any(row["measures"] for row in blinded["patients"])
            assert "Rule " not in repr(blinded["decision"])


CHECKS = [name for name in vars(RuleOracle) if name.startswith("check_")]


def dose_of(record):
    return record.get("cohort_dose", record)["arm"]


def place(rule, record):
    """A dose's patients who are in no cohort count as one more cohort."""
    if rule["scope"] == "trial":
        return "trial"
    if rule["scope"] == "cohort":
        return record["cohort"] or f"beside arm {record['arm']}"
    return record["arm"] or "placebo"


def overwrites(row, old, new):
    return bool(old) and any(old[name] not in (None, new[name]) for name in row)


def fold(term):
    return "".join(term.lower().split())


def day(text):
    return datetime.fromisoformat(text[:10])
