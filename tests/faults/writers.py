"""Clients that write without pause, remember what was acknowledged, and can check a database against that."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx

from tests.support.server import ok, wait_until
from tests.support.variants import example

BATCH = 12


class Writer:
    """Write n follows write n - 1, so at most one is in doubt."""

    def __init__(self, api):
        self.trial, self.replies = self.create(api), []

    def keep_writing(self, stop):
        for number in itertools.count():
            try:
                while (reply := self.write(number)).status_code == 503 and not stop.wait(0.05):
                    pass
            except httpx.TransportError:
                return
            if reply.status_code != 503:
                self.replies.append(None if reply.status_code == 204 else ok(reply))
            if stop.is_set():
                return

    def check(self, api, at_least=None):
        """How many writes are stored: all that were acknowledged, perhaps one more, and each one whole."""
        stored = self.count_whole(self.trial.seen_by(api))
        assert (len(self.replies) if at_least is None else at_least) <= stored <= len(self.replies) + 1
        return stored


class Enrolling(Writer):
    def create(self, api):
        return api.trial(example("bqd", stage_sizes=[5000]), blinded=False)

    def write(self, number):
        return self.trial.enroll(f"P{number}")

    def count_whole(self, trial):
        assignments, entries = trial.every("/enrollments"), trial.every("/audit")[1:]
        as_replied = [assignment | {"cautions": []} for assignment in assignments]
        assert as_replied[: len(self.replies)] == self.replies[: len(assignments)]
        given = [(each["patient_id"], each["arm"]) for each in assignments]
        assert [(each["patient_id"], each["arm"]) for each in trial.every("/patients")] == given
        assert [(each["subject"], each["new"]["arm"]) for each in entries] == given
        assert trial.decision["number"] == 1 + len(given)
        return len(given)


class Correcting(Writer):
    def create(self, api):
        return api.trial(example("boin"), history="1NNN")

    def write(self, number):
        return self.trial.patch("P1", toxicity=number % 2 == 0, site=str(number), reason="The chart was read again.")

    def count_whole(self, trial):
        sites = [each["new"]["site"] for each in trial.every("/audit") if each["action"] == "patient_changed"]
        assert sites == list(map(str, range(len(sites))))
        patient, decision, is_toxic = ok(trial.get("/patients/P1")), trial.decision, len(sites) % 2 == 1
        assert (patient["site"], patient["toxicity"], patient["version"]) == (sites[-1], is_toxic, 1 + len(sites))
        assert (decision["number"], decision["arms"][0]["toxicities"]) == (4 + len(sites), is_toxic)
        return len(sites)


class Importing(Writer):
    def create(self, api):
        return api.trial(example("boin", max_patients=5000))

    def write(self, number):
        rows = "".join(f"P{number * BATCH + row},1,no\n" for row in range(BATCH))
        return self.trial.upload(f"patient_id,arm,toxicity\n{rows}")

    def count_whole(self, trial):
        decision, actions = trial.decision, [each["action"] for each in trial.every("/audit")]
        files = decision["number"] - 1
        assert actions[1:] == (["patient_imported"] * BATCH + ["import_applied"]) * files
        assert [each["patient_id"] for each in trial.every("/patients")] == [f"P{n}" for n in range(files * BATCH)]
        assert decision["arms"][0]["patients"] == files * BATCH
        return files


class Approving(Writer):
    """Each write is one step of a round of the procedures."""

    ACTIONS = (
        *("cohort_approved", "slot_reserved", "reservation_freed", "slot_reserved", "patient_enrolled"),
        *("patient_cancelled", "trial_halted", "override_applied", "procedures_set"),
    )

    def create(self, api):
        return api.trial(example("boin"), procedures={"review": "every_cohort"})

    def write(self, number):
        trial, (turn, step) = self.trial, divmod(number, len(self.ACTIONS))
        procedures = {"review": "every_cohort", "reservation_days": 15 + turn}
        return [
            lambda: trial.approve(decision_number=1 + number),
            lambda: trial.reserve(f"F{turn}"),
            lambda: trial.api.request("DELETE", f"{trial.path}/reservations/F{turn}"),
            lambda: trial.reserve(f"P{turn}"),
            lambda: trial.enroll(f"P{turn}"),
            lambda: trial.cancel(f"P{turn}"),
            trial.halt,
            lambda: trial.override("resume"),
            lambda: trial.set("procedures", {"procedures": procedures, "reason": "Screening takes longer."}),
        ][step]()

    def count_whole(self, trial):
        actions = [each["action"] for each in trial.every("/audit")[1:]]
        assert actions == list(itertools.islice(itertools.cycle(self.ACTIONS), len(actions)))
        decision, patients, last = trial.decision, trial.every("/patients"), actions[-1]
        assert (decision["number"], len(trial.every("/approvals"))) == (
            1 + len(actions),
            actions.count("cohort_approved"),
        )
        assert (decision["reserved"], decision["status"] == "suspended") == (
            last == "slot_reserved",
            last == "trial_halted",
        )
        assert len(patients) == actions.count("patient_enrolled")
        assert sum(each["cancelled"] for each in patients) == actions.count("patient_cancelled")
        assert ok(trial.get())["procedures"]["reservation_days"] == 14 + actions.count("procedures_set")
        return len(actions)


@contextmanager
def under_load(api):
    """One writer of each kind, on trials of their own, until the block ends or the server does."""
    writers, stop = [kind(api) for kind in (Enrolling, Correcting, Importing, Approving)], threading.Event()
    with ThreadPoolExecutor(len(writers)) as pool:
        running = [pool.submit(writer.keep_writing, stop) for writer in writers]
        try:
            wait_for_more(writers)
            yield writers
        finally:
            stop.set()
            for each in running:
                each.result()


def wait_for_more(writers):
    counts = {writer: len(writer.replies) for writer in writers}
    wait_until(lambda: all(len(writer.replies) > count for writer, count in counts.items()))
