"""A safety committee that reads a trial's requests and replies, and nothing else.

It imports nothing from the project. `Oracle.see` takes one exchange, as plain JSON:

    {"at": time, "by": role, "request": name, "body": {...}, "reply": {...}, "refusal": {...},
     "design": ..., "procedures": ..., "decision": ..., "patients": [...], "blinded": {"decision", "patients"}}

The last five are what readers got straight afterwards. To add a promise, write a method whose name begins `check_`.
"""

from datetime import datetime, timedelta
from itertools import product
from math import inf, log

# The cautions that hold any enrollment, by how long an approval of one lasts.
ABOUT_A_LOWER_DOSE = {"lower_dose_toxic", "above_closed_dose", "escalating_without_outcomes"}
ABOUT_A_DOSE = {
    *("dose_skipped", "assigned_above_advice", "increment_exceeded", "toxicity_above_limit", "above_selected_dose"),
    *("start_dose_unsafe", "no_lower_dose", "finishing_above_advice"),
}
ABOUT_A_RECORD = {
    *("toxicity_excluded", "outcome_before_start", "start_passed_while_withdrawn", "dosed_while_withdrawn"),
    *("dosed_above_advice", "dosed_before_release"),
}
ABOUT_A_SELECTION = {f"selected_dose_{word}" for word in ("toxic", "closed", "untried", "without_response")}
NEVER_STALE = ("suspend", "close_arm", "end_trial")


class Size(tuple):
    """A dose of several parts: two amounts, or its place in each ordering. Two of them may be incomparable."""

    def _beside(self, other):
        return zip(self, other if isinstance(other, tuple) else [other] * len(self), strict=True)

    def __le__(self, other):
        return all(mine <= theirs for mine, theirs in self._beside(other))

    def __ge__(self, other):
        return all(mine >= theirs for mine, theirs in self._beside(other))

    def __lt__(self, other):
        return self <= other and not self >= other

    def __gt__(self, other):
        return self >= other and not self <= other


def list_sizes(design):
    """By arm, from placebo: each dose's amount, or its `Size` where the doses are only partly ordered."""
    extras = design.get("extra_doses", [])
    if orderings := design.get("orderings"):
        return [0, *(Size(each.index(arm) + 1 for each in orderings) for arm in sorted(orderings[0]))]
    if second := design.get("doses_b") or (design.get("second_drug") or {}).get("doses"):
        return [0, *map(Size, [*product(design.get("doses_a") or design["doses"], second), *extras])]
    return [0, *(design.get("doses") or range(1, len(design["dose_labels"]) + 1)), *extras]


def greatest(sizes, default):
    """The least size that is at or above them all."""
    sizes = [size for size in sizes if size]
    return (
        Size(map(max, zip(*sizes, strict=True)))
        if sizes and isinstance(sizes[0], Size)
        else max(sizes, default=default)
    )


def is_a_step_from(sizes, arm, reached):
    """Say whether this dose is at or below one of those reached, or has no dose between it and such a dose."""
    lower = [size for size in sizes[1:] if size < sizes[arm]]
    nearest = [size for size in lower if not any(size < other for other in lower)]
    return not lower or any(size <= top for size in (sizes[arm], *nearest) for top in reached)


def is_within_increments(design, pair, base):
    """Say whether BLRM may go from that base to this pair of doses. Placebo is no base."""
    if not base:
        return False
    rises = 0
    for drug, amount, earlier in zip((design, design["second_drug"]), pair, base, strict=True):
        increase = [rule["max_increase"] for rule in drug["increments"] if rule["from_dose"] <= earlier][-1]
        if amount > earlier * (1 + increase) * (1 + 1e-9):
            return False
        rises += amount > earlier
    return rises < 2 or design.get("both_may_rise", False)


class Oracle:
    def __init__(self):
        self.last = self.before = None
        self.enrolled = {}  # each patient's assigned arm, the time, and the sentinel rule of the day
        self.followed = {}  # the sentinel whom each patient followed
        self.plans = {}  # when each planned start passes
        self.missed = set()  # those whose plan passed while they were flagged
        self.flagged_times = {}  # each patient's spans of time under "do not dose"
        self.approvals = []
        self.halts = 0
        self.events = {}  # by patient, and then by id
        self.clock_had_read = None  # the time from which it went back, until an approval
        self.chosen_arm = None  # the dose that a statistician last set

    def see(self, exchange):
        self.before, self.last = self.last or exchange, exchange
        self.now, self.body = time(exchange["at"]), exchange["body"]
        self.design, self.decision = exchange["design"], exchange["decision"]
        self.patients = {patient["patient_id"]: patient for patient in exchange["patients"]}
        self.arms = {row["arm"]: row for row in self.decision["arms"]}
        self.amounts = list_sizes(self.design)
        self.randomizes = self.design["kind"] in ("maxed", "bqd")
        self.action = self.body.get("action", exchange["request"])
        self.done = self.action if exchange["refusal"] is None else None
        self.halts_before = self.halts
        self.remember()
        for name in CHECKS:
            getattr(self, name)()

    # What the committee keeps in its minutes.

    def remember(self):
        earlier = self.before["decision"]
        for name in earlier["do_not_dose"]:
            self.flagged_times.setdefault(name, []).append((time(self.before["at"]), self.now))
            may_be_released = self.last["procedures"].get("sentinel") and not self.patients[name]["do_not_dose"]
            if time(self.before["at"]) < self.plans.get(name, self.now + DAY) <= self.now and not may_be_released:
                self.missed.add(name)
        self.is_new = self.done == "enroll" and self.body["patient_id"] not in self.enrolled
        if self.is_new:
            name = self.body["patient_id"]
            self.enrolled[name] = (self.patients[name]["arm"], self.now, self.last["procedures"].get("sentinel"))
            self.followed[name] = self.lone_sentinel_of(self.patients[name])
        if self.is_new or self.done in ("record", "import"):
            for row in self.body.get("rows", [self.body]):
                self.remember_start(row)
        if self.done == "record_event":
            events = self.events.setdefault(self.body["patient_id"], {})
            events[self.body["event_id"]] = events.get(self.body["event_id"], {}) | self.body
        self.remember_the_clock()
        if self.done == "approve":
            shown = [earlier["proposal"] or earlier, self.decision["proposal"] or self.decision]
            arms = [offer["next_dose"]["arm"] for offer in shown if offer["next_dose"]]
            arms += [dose_of(patient) for patient in self.patients.values() if not has_outcome(patient)]
            is_a_draw = any(offer["slots"] and not offer["next_dose"] for offer in shown) or self.has_a_draw()
            top = inf if is_a_draw else greatest((self.amounts[arm] for arm in arms), default=0)
            codes = codes_of(earlier) | codes_of(self.decision)
            excluded = {name for name, row in self.patients.items() if row["toxicity"] and not row["evaluable"]}
            minutes = {"codes": codes, "top": top, "dlts": self.dlts(inf), "excluded": excluded}
            self.approvals.append(minutes | {"wrong": self.wrongly_dosed()})
        if self.done in ("set_next_dose", "reopen_trial") and self.body.get("arm"):
            self.chosen_arm = self.body["arm"]
        if self.done in ("halt", "suspend", "resume"):
            self.halts = 0 if self.done == "resume" else self.halts + 1

    def remember_the_clock(self):
        """It may be five minutes out."""
        for name, patient in self.patients.items():
            if patient["started_at"] and time(patient["started_at"]) > self.now:
                self.plans.setdefault(name, time(patient["started_at"]))
        procedures = self.last["procedures"]
        windows = [self.design.get(f"{outcome}_window_days") for outcome in ("toxicity", "efficacy")]
        is_timed = any([*windows, procedures.get("sentinel"), procedures.get("observation_days")])
        is_running = self.decision["status"] not in ("stopped", "completed")
        had_read = self.clock_had_read or time(self.before["decision"]["decided_at"])
        is_behind = is_timed and is_running and had_read - self.now > timedelta(minutes=5)
        is_news = self.clock_had_read or self.done == "wait"
        self.clock_had_read = had_read if is_behind and is_news and self.done != "approve" else None

    def remember_start(self, row):
        if "started_at" not in row:
            return
        name, text = row["patient_id"], row["started_at"]
        old = next((record for record in self.before["patients"] if record["patient_id"] == name), {})
        if self.done == "import" and text and time(text) == time(old.get("started_at")):
            return  # a file that repeats a plan may or may not confirm it
        self.plans.pop(name, None)
        self.missed.discard(name)
        if text and (time(text) > self.now or (self.is_new and text == self.now.date().isoformat())):
            self.plans[name] = time(text) + DAY * ("T" not in text)

    # What follows from the records.

    def is_undosed(self, patient):
        name = patient["patient_id"]
        is_planned = name in self.missed or self.plans.get(name, self.now) > self.now
        was_given = has_outcome(patient) or patient["given_amount"] or patient["incomplete_dose"]
        return not was_given and not self.has_reacted(patient) and (patient["started_at"] is None or is_planned)

    def has_reacted(self, patient):
        """An event that may be related shows a dose, unless it came before the start, or the start is still ahead."""
        start, events = patient["started_at"] or "", self.events.get(patient["patient_id"], {}).values()
        related = [event for event in events if event.get("related", True) and not event.get("withdrawn")]
        is_ahead = start and time(start) > self.now
        return not is_ahead and any(event.get("onset", start)[:10] >= first_day(start) for event in related)

    def had_wrong_dose(self, patient):
        arm = self.enrolled.get(patient["patient_id"], [None])[0]
        return arm is not None and (patient["arm"] != arm or (patient["given_amount"] or 0) > self.amounts[arm])

    def wrongly_dosed(self):
        return {name for name, patient in self.patients.items() if self.had_wrong_dose(patient)}

    def counted(self, arm=None):
        return [row for row in self.patients.values() if row["evaluable"] and arm in (None, row["arm"])]

    def had_part(self, patient):
        lowest = min(self.amounts[1:])
        return patient["incomplete_dose"] or (patient["arm"] > 0 and (patient["given_amount"] or lowest) < lowest)

    def is_replaced(self, patient):
        return self.had_part(patient) and patient["toxicity"] is False

    def tried_amounts(self):
        dosed = [row for row in self.counted() if not self.had_wrong_dose(row) and not self.is_undosed(row)]
        return {self.amounts[row["arm"]] for row in dosed if not self.is_replaced(row)}

    def dlts(self, up_to):
        return {row["patient_id"] for row in self.counted() if row["toxicity"] and self.amounts[row["arm"]] <= up_to}

    def is_past_the_limit(self, arm):
        known = [row for row in self.counted(arm) if row["toxicity"] is not None]
        outcomes = [row["toxicity"] for row in known if row["toxicity"] or not self.had_part(row)]
        return sum(outcomes) >= 2 and sum(outcomes) / len(outcomes) > limit(self.design) + 1e-9

    def below(self, arm):
        return [lower for lower in self.arms if 0 < self.amounts[lower] < self.amounts[arm]]

    def has_a_draw(self):
        return any(row["randomization_probability"] for row in self.arms.values())

    def on_offer(self):
        """Each dose that the next enrollment could get, with its track."""
        if self.decision["status"] != "enrolling":
            return []
        dose, track = self.decision["next_dose"], self.decision["next_track"]
        chosen = [(dose["arm"], "escalation" if track == "randomized" else track)] if dose else []
        # A seamless cohort is drawn as a whole, so the chances shown are not for the rest of one that has begun.
        is_drawn = self.decision["slots"] >= self.design["cohort_size"] if track == "randomized" else not dose
        return chosen + [
            (arm, track) for arm, row in self.arms.items() if is_drawn and row["randomization_probability"]
        ]

    def released(self):
        """The patients whom the pharmacy would dose now."""
        waiting = [row for row in self.patients.values() if row["patient_id"] in self.enrolled and self.is_undosed(row)]
        return [row for row in waiting if not row["do_not_dose"]]

    def handed_out(self):
        assigned = [(dose_of(row), row["track"]) for row in self.released() if not self.had_wrong_dose(row)]
        return [(arm, track) for arm, track in self.on_offer() + assigned if arm]

    def is_approved(self, arm, *codes):
        """An approval of a dose does not reach a higher one, and lapses with another DLT at or below it."""
        amount = self.amounts[arm]
        seen = [minutes for minutes in self.approvals if minutes["codes"] & set(codes)]
        on_the_drug = self.dlts(amount) - self.dlts(0)
        return any(amount <= minutes["top"] and on_the_drug <= minutes["dlts"] for minutes in seen)

    def has_seen(self, code):
        return any(code in minutes["codes"] for minutes in self.approvals)

    def latest_cohort(self):
        planned = [row for row in self.counted() if row["track"] in (None, "escalation") and row["cohort"]]
        planned = [row for row in planned if not self.had_wrong_dose(row)]
        return [row for row in planned if row["cohort"] == max(other["cohort"] for other in planned)]

    def rises(self):
        cohort = self.latest_cohort()
        current = greatest((self.amounts[dose_of(row)] for row in cohort), default=inf)
        offered = [arm for arm, track in self.on_offer() if track in (None, "escalation")]
        return [arm for arm in offered if not self.amounts[arm] <= current]

    # Any dose that is handed out with no approval is one that a committee would accept.

    def check_no_dose_is_closed_or_above_a_closed_one(self):
        for arm, _ in self.handed_out():
            assert self.arms[arm]["closed_for"] not in ("toxicity", "override"), arm
            for lower in self.below(arm):
                was_had = any(not self.is_undosed(row) and not self.is_replaced(row) for row in self.counted(lower))
                is_passed_over = lower >= len(self.amounts) - len(self.design.get("extra_doses", [])) and not was_had
                cause = self.arms[lower]["closed_for"]
                if cause == "toxicity" or (cause == "override" and not is_passed_over):
                    assert self.is_approved(arm, "above_closed_dose"), (arm, lower)

    def check_no_dose_is_more_than_a_step_above_a_tried_one(self):
        if self.randomizes or (self.design["kind"] == "crm" and not self.design["no_skipping"]):
            return
        start, codes = (
            self.amounts[self.design.get("start_arm", 1)],
            ("dose_skipped", "increment_exceeded", "escalating_without_outcomes"),
        )
        if isinstance(start, Size):
            for arm, _ in self.handed_out():
                if self.design["kind"] == "blrm":
                    is_near = any(
                        is_within_increments(self.design, self.amounts[arm], base) for base in self.tried_amounts()
                    )
                else:
                    is_near = is_a_step_from(self.amounts, arm, self.tried_amounts())
                assert is_near or self.amounts[arm] <= start or self.is_approved(arm, *codes), arm
            return
        top = max(self.tried_amounts(), default=0)
        if self.design["kind"] == "blrm" and top:
            steps = [rule["max_increase"] for rule in self.design["increments"] if rule["from_dose"] <= top]
            reach = top * (1 + steps[-1]) if steps else inf
        else:
            higher = [self.amounts[arm] for arm, row in self.arms.items() if row["closed_for"] != "override"]
            reach = min((amount for amount in higher if amount > top), default=top)
        for arm, _ in self.handed_out():
            if self.amounts[arm] > max(start, reach) * (1 + 1e-9):
                assert self.is_approved(arm, *codes), (arm, top)

    def check_people_choose_no_dose_at_or_above_a_toxic_one(self):
        was_set = any(reason["code"] == "dose_set_by_override" for reason in self.decision["reasons"])
        for arm, track in self.handed_out():
            if track == "expansion" or (was_set and (arm, track) in self.on_offer() and arm == self.chosen_arm):
                if self.is_past_the_limit(arm):
                    assert self.is_approved(arm, "toxicity_above_limit"), arm
                for lower in filter(self.is_past_the_limit, self.below(arm)):
                    assert self.is_approved(arm, "lower_dose_toxic", "toxicity_above_limit"), (arm, lower)

    def check_boin_heeds_dlts_that_its_last_look_did_not_weigh(self):
        """BOIN's limit is also the rate at which it goes down, so the committee can work that out for itself."""
        if self.design["kind"] not in ("boin", "boin_combination"):
            return
        for arm in self.rises():
            for lower in filter(self.is_past_the_limit, self.below(arm)):
                assert self.is_approved(arm, "lower_dose_toxic"), (arm, lower)
        cohort = self.latest_cohort()
        if self.is_new and self.patients[self.body["patient_id"]] in cohort:
            arm = dose_of(cohort[0])
            if sum(row["toxicity"] is True for row in cohort) >= 2 and self.is_past_the_limit(arm):
                assert self.is_approved(arm, "toxicity_since_look"), arm

    def check_a_dlt_is_reviewed_before_a_rise_where_response_steers(self):
        if self.design.get("steer_by") != "efficacy" or not self.rises():
            return
        for name in self.dlts(inf):
            seen = [minutes for minutes in self.approvals if name in minutes["dlts"]]
            is_seen = any("toxicity_outside_design" in minutes["codes"] for minutes in seen)
            assert is_seen, name

    def check_an_expansions_dlt_is_in_the_estimates(self):
        """Once the trial is reopened, the design's own looks say when an outcome is weighed."""
        if self.design.get("steer_by") == "efficacy":
            return  # its estimates are of response
        for old in self.before["decision"]["arms"] if self.done == "record" and self.decision["conclusion"] else ():
            patient, new = self.patients[self.body["patient_id"]], self.arms[old["arm"]]
            if patient["track"] == "expansion" and new["toxicities"] > old["toxicities"]:
                assert new["estimates"] != old["estimates"], new

    def check_an_expansion_stays_at_or_below_the_selected_dose(self):
        selected = (self.decision["conclusion"] or {}).get("selected_arm")
        for arm, track in self.on_offer():
            if track == "expansion" and selected and not self.amounts[arm] <= self.amounts[selected]:
                assert self.is_approved(arm, "above_selected_dose"), arm
            if track == "expansion" and selected and self.arms[selected]["closed_for"] in ("toxicity", "override"):
                assert self.has_seen("selected_dose_closed")

    # A dose in doubt is held.

    def check_a_caution_holds_until_it_is_approved(self):
        for code, about in cautions_of(self.decision):
            for arm, track in self.on_offer():
                is_about_it = about in self.below(arm) if code in ABOUT_A_LOWER_DOSE else about in (None, arm)
                if code == "escalating_without_outcomes" and is_about_it:  # it names the last dose that was assigned
                    between = [lower for lower in self.below(arm) if about in self.below(lower)]
                    is_about_it = not any(map(self.counted, between))
                if code == "lower_dose_toxic" and is_about_it:  # in a draw, it may concern a higher arm alone
                    is_about_it = not any(row["held"] and arm in self.below(other) for other, row in self.arms.items())
                if code in ABOUT_A_DOSE | ABOUT_A_LOWER_DOSE and is_about_it:
                    assert self.is_approved(arm, code), (code, arm)
                if code in ABOUT_A_RECORD:
                    assert self.has_seen(code), code
                if code in ABOUT_A_SELECTION and track == "expansion":
                    assert self.has_seen(code), code

    def check_a_held_dose_is_withdrawn(self):
        for code, about in cautions_of(self.decision):
            for arm in (row["arm"] for row in self.released() if row["arm"] and not self.had_wrong_dose(row)):
                if code in ABOUT_A_DOSE and about == arm:
                    assert self.is_approved(arm, code), (code, arm)
                if code in ABOUT_A_RECORD:
                    assert self.has_seen(code), code

    def check_an_excluded_dlt_is_seen_again_before_a_rise(self):
        excluded = {name for name, row in self.patients.items() if row["toxicity"] and not row["evaluable"]}
        for name in excluded if self.on_offer() else ():
            seen = [minutes for minutes in self.approvals if name in minutes["excluded"]]
            assert seen, name
            assert len(seen) > 1 or not any(self.amounts[arm] > seen[0]["top"] for arm in self.rises()), name

    def check_two_dlts_in_a_cohort_hold_the_next_patient(self):
        cohort = self.latest_cohort()
        if sum(row["toxicity"] is True for row in cohort) >= 2 and not self.randomizes:
            for code in codes_of(self.decision) & {"toxicity_since_look", "escalation_after_toxicity"}:
                for arm, track in self.on_offer():
                    if track in (None, "escalation") and self.amounts[arm] >= self.amounts[dose_of(cohort[0])]:
                        assert self.is_approved(arm, code), (code, arm)

    def check_doubt_about_the_outcomes_holds_a_rise(self):
        if self.done == "import":
            assert {doubt["code"] for doubt in self.body.get("doubts", ())} <= codes_of(self.decision)
        for code in codes_of(self.decision) & {"source_conflict", "form_reopened", "toxicity_unconfirmed"}:
            assert self.has_seen(code) or not self.rises(), code

    def check_a_hold_offers_nothing(self):
        if self.decision["held_by"] and not any(row["held"] for row in self.arms.values()):
            assert self.decision["status"] != "enrolling"
        if self.is_new:
            assert self.before["decision"]["status"] == "enrolling"
            told = {caution["code"] for caution in self.last["reply"]["cautions"]}
            if self.last["blinded"] and self.last["by"] == "coordinator":
                assert not told
            else:
                assert told <= codes_of(self.decision, self.before["decision"])
                assert told >= codes_of(self.decision) & codes_of(self.before["decision"])

    def check_a_clock_that_has_gone_back_holds_everything(self):
        if self.clock_had_read:
            assert "clock_behind" in codes_of(self.decision)
            assert not self.handed_out()

    def check_who_may_approve(self):
        if self.done == "approve" and self.last["by"] == "statistician":
            assert self.last["procedures"].get("review", "never") == "never"

    # "Do not dose" stays until a person answers it.

    def check_a_halt_flags_everyone_who_is_undosed(self):
        if self.halts:
            assert not self.released()
            assert not self.on_offer()
            assert any(reason["code"] in ("halted", "suspended") for reason in self.decision["reasons"])

    def check_a_plan_that_passes_lifts_no_flag(self):
        if self.action == "wait":
            for name in self.missed & set(self.before["decision"]["do_not_dose"]):
                assert self.patients[name]["do_not_dose"], name

    def check_a_start_that_is_sent_again_confirms_the_dose(self):
        if self.done == "record" and self.body.get("started_at") and time(self.body["started_at"]) <= self.now:
            patient = self.patients[self.body["patient_id"]]
            assert patient["cancelled"] or not patient["do_not_dose"], patient

    def check_a_dose_given_under_a_flag_is_a_caution(self):
        if self.done != "record" or "T" not in (self.body.get("started_at") or ""):
            return
        name, start = self.body["patient_id"], time(self.body["started_at"])
        spans = self.flagged_times.get(name, ())
        was_raised = "dosed_while_withdrawn" in codes_of(self.before["decision"])
        is_raised = "dosed_while_withdrawn" in codes_of(self.decision)
        if any(since < start < until for since, until in spans) and self.patients[name]["evaluable"]:
            assert is_raised or self.has_seen("dosed_while_withdrawn"), name
        if is_raised and not was_raised:
            assert any(since <= start <= until for since, until in spans), name

    def check_an_outcome_alone_is_no_dose_under_a_flag(self):
        if self.done == "record" and self.body.keys() <= {"patient_id", "toxicity", "efficacy"}:
            assert "dosed_while_withdrawn" not in codes_of(self.decision) - codes_of(self.before["decision"])

    def check_a_start_before_enrollment_is_noted(self):
        for name, (_, enrolled_at, _) in self.enrolled.items():
            start = time(self.patients[name]["started_at"])
            if start and start.date() < enrolled_at.date() and self.patients[name]["evaluable"]:
                assert any(warning["code"] == "start_before_enrollment" for warning in self.decision["warnings"])

    def check_a_cancelled_patient_needs_a_slot_to_return(self):
        for old in self.before["patients"] if self.done == "record" else ():
            new = self.patients[old["patient_id"]]
            if old["cancelled"] and new["evaluable"] and self.is_undosed(new) and not new["started_at"]:
                assert self.before["decision"]["slots"] > 0, new

    # A dosing error never moves the plan.

    def check_the_assignment_and_the_amount_are_kept(self):
        for name, patient in self.patients.items():
            assert patient["assigned_arm"] == self.enrolled.get(name, [None])[0], name
            if patient["given_amount"] and not patient["incomplete_dose"]:
                listed = [amount for amount in self.amounts[1:] if amount <= patient["given_amount"]]
                if self.done == "record" and self.body["patient_id"] == name and self.body.get("given_amount"):
                    assert self.amounts[patient["arm"]] == max(listed, default=min(self.amounts[1:])), name

    def check_a_wrong_dose_is_seen_before_anyone_else_enrolls(self):
        wrong = {name for name in self.wrongly_dosed() if not self.patients[name]["cancelled"]}
        for name in wrong.difference(*(minutes["wrong"] for minutes in self.approvals)):
            assert "wrong_dose_given" in codes_of(self.decision)
            assert self.randomizes or self.patients[name]["track"] == "randomized" or not self.on_offer(), name

    def check_a_wrong_dose_does_not_raise_the_next(self):
        offer, proposal = self.before["decision"]["next_dose"], self.decision["proposal"] or self.decision
        is_only_a_dose = self.done == "record" and self.body.keys() <= {"patient_id", "arm", "given_amount"}
        if is_only_a_dose and offer and proposal["next_dose"] and self.before["decision"]["next_track"] != "backfill":
            old = next((row for row in self.before["patients"] if row["patient_id"] == self.body["patient_id"]), None)
            if old and old["assigned_arm"] == old["arm"] == offer["arm"] and not has_outcome(old) and old["cohort"]:
                assert not self.amounts[proposal["next_dose"]["arm"]] > self.amounts[offer["arm"]]

    def check_a_wrong_dose_is_not_selected(self):
        conclusion = self.decision["conclusion"]
        is_fresh = conclusion and conclusion != self.before["decision"]["conclusion"] and self.done != "import"
        if is_fresh and conclusion["selected_arm"] and not self.randomizes:
            there = [row for row in self.counted(conclusion["selected_arm"]) if row["track"] != "randomized"]
            if there and self.amounts[conclusion["selected_arm"]] not in self.tried_amounts():
                assert self.design["kind"] in ("efftox", "crm", "blrm")
                assert "selected_dose_untried" in codes_of(self.decision)

    def check_every_dlt_counts_at_the_dose_received(self):
        for arm, row in self.arms.items():
            assert row["toxicities"] == sum(patient["toxicity"] is True for patient in self.counted(arm)), arm
            assert row["patients"] == sum(not self.is_replaced(patient) for patient in self.counted(arm)), arm

    def check_a_record_above_the_offer_is_a_caution(self):
        offer = self.before["decision"]["next_dose"]
        is_added = self.done == "record" and len(self.patients) > len(self.before["patients"])
        if is_added and offer and not self.randomizes and self.before["decision"]["next_track"] in (None, "escalation"):
            patient = self.patients[self.body["patient_id"]]
            if not self.amounts[patient["arm"]] <= self.amounts[offer["arm"]] and patient in self.latest_cohort():
                assert "dosed_above_advice" in codes_of(self.decision) or self.decision["conclusion"]

    # The sentinel rule is a standing condition.

    def check_nobody_follows_a_sentinel_too_soon(self):
        for patient in self.released() + ([self.patients[self.body["patient_id"]]] if self.is_new else []):
            ahead = self.ahead_of(patient)
            if ahead is None:
                continue
            rule = self.last["procedures"]["sentinel"]
            observed = [row for row in ahead if self.was_observed(row, timedelta(hours=rule["hours"]))]
            sure = [row for row in ahead if row["evaluable"] and not row["followed_until"] and not self.had_part(row)]
            sure = [row for row in sure if row["record_order"] < patient["record_order"] and not row["do_not_dose"]]
            # A replacement who is entered late is the sentinel, and releases those who were waiting.
            is_replacement = self.was_observed(patient, timedelta(hours=rule["hours"]))
            if (len(sure) >= rule["patients"] and not is_replacement) or self.followed[patient["patient_id"]]:
                assert len(observed) >= rule["patients"], patient
                toxic = {row["patient_id"] for row in ahead[: rule["patients"]] if row["toxicity"] and row in sure}
                assert not toxic or any(toxic <= minutes["dlts"] for minutes in self.approvals), patient

    def check_a_dose_inside_the_wait_is_a_caution(self):
        if self.done != "record" or "T" not in (self.body.get("started_at") or ""):
            return
        patient, start = self.patients[self.body["patient_id"]], time(self.body["started_at"])
        sentinel = self.lone_sentinel_of(patient)
        if sentinel and sentinel == self.followed[patient["patient_id"]] and patient["evaluable"]:
            wait = timedelta(hours=self.last["procedures"]["sentinel"]["hours"])
            if start < time(self.patients[sentinel]["started_at"]) + wait:
                assert "dosed_before_release" in codes_of(self.decision), patient

    def lone_sentinel_of(self, patient):
        """Return the id of the only other patient at this dose, if they are a sentinel whose wait is over."""
        ahead, rule = self.ahead_of(patient), self.last["procedures"].get("sentinel")
        is_alone = ahead and len(ahead) == rule["patients"] == 1 and ahead[0]["evaluable"]
        is_over = is_alone and self.was_observed(ahead[0], timedelta(hours=rule["hours"]))
        return ahead[0]["patient_id"] if is_over else None

    def ahead_of(self, patient):
        """Return the others at this patient's dose, or None if the sentinel rule does not bear on them."""
        rule, enrollment = self.last["procedures"].get("sentinel"), self.enrolled.get(patient["patient_id"])
        if rule and patient["arm"] not in (rule.get("arms") or self.arms):
            return None
        if not rule or not enrollment or enrollment[2] != rule or self.had_wrong_dose(patient):
            return None
        others = [row for row in self.patients.values() if dose_of(row) == dose_of(patient) and row is not patient]
        others = [
            row for row in others if not self.had_wrong_dose(row) and (row["evaluable"] or not self.is_undosed(row))
        ]
        earlier = [row for row in others if not row["cohort"] or row["cohort"] != patient["cohort"]]
        is_a_new_dose = sum(not self.is_undosed(row) for row in earlier) <= rule["patients"]
        return others if is_a_new_dose and patient["track"] in (None, "escalation") else None

    def was_observed(self, patient, wait):
        if patient["started_at"] is None or self.is_undosed(patient):
            return False
        is_from_last = self.last["procedures"]["sentinel"].get("counted_from") == "last_dose"
        if (given_at := time(patient["last_dose_at" if is_from_last else "started_at"])) is None:
            return False
        if patient["toxicity"]:
            return given_at + wait <= self.now
        end = min(self.now, time(patient["followed_until"]) or self.now)
        return given_at + wait <= end and not self.had_part(patient)

    # One action does one thing.

    def check_resume_lifts_halts_and_nothing_else(self):
        if self.done == "resume":
            by_rules = sum("dosing are halted" in reason["message"] for reason in self.before["decision"]["reasons"])
            assert self.halts_before + by_rules
            assert not self.body.get("arm")
            assert self.halts_before + by_rules == 1 or "decision_number" in self.body
            assert self.decision["status"] != "suspended"
            assert self.decision["conclusion"] == self.before["decision"]["conclusion"]
        if self.done == "reopen_trial" and self.body.get("arm"):
            assert self.last["by"] != "reviewer"

    def check_nobody_decides_on_stale_data(self):
        if self.done and self.done not in NEVER_STALE and "decision_number" in self.body:
            is_repeat = self.decision["number"] == self.before["decision"]["number"]
            assert is_repeat or self.body["decision_number"] >= self.fresh_from
        facts = [[row[key] for key in ("arm", "toxicity", "evaluable")] for row in self.patients.values()]
        if self.before is self.last or facts != self.facts or self.done == "halt" or self.dosed_a_sentinel():
            self.facts, self.fresh_from = facts, self.decision["number"]

    def dosed_a_sentinel(self):
        if self.done != "record" or not self.last["procedures"].get("sentinel") or "started_at" not in self.body:
            return False
        patient = self.patients[self.body["patient_id"]]
        old = next((row for row in self.before["patients"] if row["patient_id"] == patient["patient_id"]), patient)
        is_alone = [row for row in self.patients.values() if dose_of(row) == dose_of(patient)] == [patient]
        is_sentinel = is_alone and patient["evaluable"] and patient["track"] in (None, "escalation")
        is_sentinel &= patient["arm"] in (self.last["procedures"]["sentinel"].get("arms") or self.arms)
        return is_sentinel and not self.had_wrong_dose(patient) and old["started_at"] != patient["started_at"]

    # Blinding, and smaller gaps.

    def check_flags_do_not_show_the_arms(self):
        if not self.last["blinded"]:
            return
        blinded = self.last["blinded"]["decision"]
        flagged = set(blinded["do_not_dose"])
        assert flagged == {row["patient_id"] for row in self.last["blinded"]["patients"] if row["do_not_dose"]}
        assert flagged == set(self.decision["do_not_dose"]) - set(self.decision["flagged_by_arm"])
        assert not blinded["flagged_by_arm"]
        waiting = [row for row in self.counted() if row["patient_id"] in self.enrolled and not row["started_at"]]
        waiting = [row for row in waiting if not has_outcome(row) and not self.had_wrong_dose(row)]
        waiting = [row for row in waiting if not self.has_reacted(row)]
        for cohort in {row["cohort"] for row in waiting} if 0 in self.arms else ():
            flags = {row["patient_id"] in flagged for row in waiting if row["cohort"] == cohort}
            assert len(flags) == 1 or self.last["procedures"].get("sentinel"), cohort

    def check_no_dlt_with_no_start_is_pending(self):
        window = timedelta(days=self.design.get("toxicity_window_days") or 0)
        for arm, row in self.arms.items():
            unknown = [one for one in self.counted(arm) if one["toxicity"] is False and not one["started_at"]]
            unknown = [one for one in unknown if one["patient_id"] in self.enrolled and not self.had_part(one)]
            early = [one for one in unknown if window and self.now < self.enrolled[one["patient_id"]][1] + window]
            assert row["pending"] >= len(early), arm

    def check_the_undosed_are_counted(self):
        for arm, row in self.arms.items():
            idle = [one for one in self.counted(arm) if not one["started_at"] and self.is_undosed(one)]
            assert row["undosed"] >= sum(one["patient_id"] in self.enrolled for one in idle), arm

    def check_efficacy_is_not_flattered(self):
        if self.design["kind"] not in ("efftox", "boin12"):
            return
        if any(row["toxicity"] and not row["efficacy_evaluable"] for row in self.counted()):
            assert "efficacy_excluded" in codes_of(self.decision)
        selected = (self.decision["conclusion"] or {}).get("selected_arm")
        assessed = [row for row in self.counted(selected) if row["efficacy_evaluable"] and row["efficacy"] is not None]
        is_final = (
            selected
            and not self.arms[selected]["pending"]
            and not any(row["followed_until"] or self.had_part(row) for row in assessed)
        )
        if (
            is_final
            and {row["efficacy"] for row in assessed} == {False}
            and self.amounts[selected] in self.tried_amounts()
        ):
            assert codes_of(self.decision) & {"selected_dose_without_response", "selected_dose_untried"}


CHECKS = [name for name in vars(Oracle) if name.startswith("check_")]
DAY = timedelta(days=1)


def limit(design):
    """The highest DLT rate that a selected dose may have. BOIN's is its upper boundary (Liu and Yuan, 2015)."""
    kind, target = design["kind"], design.get("target_toxicity") or design.get("max_toxicity")
    if design.get("steer_by") == "efficacy":
        return 1 / 3
    if kind == "rule_table":  # those that are tested without a target close a dose at 2 in 6
        return 1.4 * design["target"] if design["target"] else 1 / 3
    if kind in ("boin", "boin12", "boin_combination"):
        high = design["high_toxicity"] or 1.4 * target
        return log((1 - target) / (1 - high)) / log(high * (1 - target) / (target * (1 - high)))
    if kind == "blrm":
        return design["target_interval"][1]
    if kind == "crm":
        return 1.4 * target
    # BQD's limit moves with the placebo's rate, so only a rate that no placebo could excuse is judged.
    return {"ascending_dose": 1 / 3, "three_plus_three": 1 / 3, "rolling_six": 1 / 3, "bqd": 1}.get(
        kind
    ) or target + design.get("margin_above", 0)


def cautions_of(decision):
    return {(warning["code"], warning["arm"]) for warning in decision["warnings"] if warning["severity"] == "caution"}


def codes_of(*decisions):
    return {code for decision in decisions for code, _ in cautions_of(decision)}


def dose_of(patient):
    """On placebo within a cohort, it is that cohort's dose."""
    return patient.get("cohort_dose", patient)["arm"]


def has_outcome(patient):
    return patient["toxicity"] is not None or patient["efficacy"] is not None


def first_day(start):
    """A dose in the small hours of UTC may be of the evening before."""
    is_early = start and "00:00:00" < time(start).time().isoformat() < "08:00:00"
    return (time(start) - timedelta(days=1)).date().isoformat() if is_early else start[:10]


def time(text):
    return text and datetime.fromisoformat(text if "T" in text else f"{text}T00:00:00Z")
