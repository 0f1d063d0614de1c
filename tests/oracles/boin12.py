"""BOIN12 and its time-to-event form, one patient and one dose at a time."""

from math import log

from scipy.special import betainc

DEFAULTS = {
    "utility_neither": 40,
    "utility_both": 60,
    "exclusion_cutoff": 0.95,
    "futility_cutoff": 0.9,
    "exclusion_min_patients": 3,
    "stay_patients": 6,
    "explore_patients": 9,
}
EQUAL = 1e-9


def boundaries(phi):
    low, high = 0.6 * phi, 1.4 * phi
    return (
        log((1 - low) / (1 - phi)) / log(phi * (1 - low) / (low * (1 - phi))),
        log((1 - phi) / (1 - high)) / log(high * (1 - phi) / (phi * (1 - high))),
    )


def one_outcome(patients, name, window):
    """Events, the effective number of patients, the rate, and each patient's chance."""
    weights = [1 if each[name] is not None else min(each["days"] / window, 1) for each in patients]
    events, size = sum(each[name] is True for each in patients), sum(weights)
    rate = events / size if size else 0
    chances = [
        each[name] if each[name] is not None else 1 if rate == 1 else rate * (1 - w) / (1 - rate * w)
        for each, w in zip(patients, weights, strict=True)
    ]
    return events, size, rate, chances


def utility(design, toxicity, efficacy):
    return (
        100 * (1 - toxicity) * efficacy
        + design["utility_neither"] * (1 - toxicity) * (1 - efficacy)
        + design["utility_both"] * toxicity * efficacy
    )


def one_dose(design, patients):
    n = len(patients)
    y, m_toxicity, toxicity, toxic = one_outcome(patients, "toxicity", design.get("toxicity_window_days"))
    e, m_efficacy, efficacy, responds = one_outcome(patients, "efficacy", design.get("efficacy_window_days"))
    x = sum(utility(design, *pair) for pair in zip(toxic, responds, strict=True)) / 100
    benchmark = (100 + utility(design, design["max_toxicity"], design["min_efficacy"])) / 200
    return {
        "n": n,
        "y": y,
        "rate": toxicity,
        "too_toxic": 1 - betainc(1 + y, 1 + m_toxicity - y, design["max_toxicity"]),
        "desirability": 1 - betainc(1 + x, 1 + n - x, benchmark),
        "utility_mean": 100 * (1 + x) / (2 + n) if n else None,
        "efficacy_mean": efficacy if n else None,
        "prob_futile": betainc(1 + e, 1 + m_efficacy - e, design["min_efficacy"]) if n else None,
    }


def closures(design, doses):
    closed = []
    for index, dose in enumerate(doses):
        is_judged = dose["n"] >= design["exclusion_min_patients"]
        cutoff = design["exclusion_cutoff"] - (0.05 if index == 0 and design.get("extra_safety") else 0)
        if "toxicity" in closed or (is_judged and dose["too_toxic"] > cutoff + EQUAL):
            closed.append("toxicity")
        elif is_judged and dose["prob_futile"] > design["futility_cutoff"] + EQUAL:
            closed.append("futility")
        else:
            closed.append(None)
    return closed


def next_dose(design, doses, closed, d):
    (up_to, down_from), here = boundaries(design["max_toxicity"]), doses[d]
    is_open = [k for k, cause in enumerate(closed) if cause is None]
    if here["rate"] > down_from + EQUAL or closed[d] == "toxicity":
        return max((k for k in is_open if k < d or k == d == 0), default=None)
    has_enough = design["explore_patients"] is not None and here["n"] >= design["explore_patients"]
    if has_enough and d in is_open and d + 1 in is_open and doses[d + 1]["n"] == 0:
        return d + 1
    top = d if here["rate"] > up_to + EQUAL and here["n"] >= design["stay_patients"] else d + 1
    near = {k: doses[k]["desirability"] for k in is_open if d - 1 <= k <= top}
    return max((k for k in near if near[k] >= max(near.values()) - EQUAL), default=None)


def mtd(design, doses, closed):
    """By pooling adjacent violators."""
    blocks, phi = [], design["max_toxicity"]
    for k, dose in enumerate(doses):
        n, y = dose["n"], dose["y"]
        if n and closed[k] != "toxicity":
            blocks.append(((y + 0.05) / (n + 0.1), (n + 0.1) ** 2 * (n + 1.1) / ((y + 0.05) * (n - y + 0.05)), [k]))
        while len(blocks) > 1 and blocks[-2][0] >= blocks[-1][0]:
            (a, u, lower), (b, v, upper) = blocks[-2:]
            blocks[-2:] = [((a * u + b * v) / (u + v), u + v, lower + upper)]
    most = boundaries(phi)[1] if design.get("bound_mtd") else 1
    rates = {k: rate for rate, _, members in blocks for k in members if rate <= most + EQUAL}
    closest = [k for k in rates if abs(rates[k] - phi) <= min(abs(each - phi) for each in rates.values()) + EQUAL]
    return max((k for k in closest if rates[k] < phi), default=min(closest, default=-1))


def look(design, patients):
    """After a full cohort. Patients are {arm, toxicity, efficacy, days}. Gives the verdict, closures and figures."""
    design, d = DEFAULTS | design, patients[-1]["arm"] - 1
    doses = [one_dose(design, [p for p in patients if p["arm"] == k + 1]) for k in range(len(design["doses"]))]
    pending = [each["arm"] - 1 for each in patients if None in (each["toxicity"], each["efficacy"])]
    if pending.count(d) > doses[d]["n"] / 2:
        return ("waiting", None), None, doses
    closed = closures(design, doses)
    choice, settle = next_dose(design, doses, closed, d), design.get("settle_patients")
    is_settled = settle and choice == d and doses[d]["n"] >= settle
    if choice is not None and len(patients) < design["max_patients"] and not is_settled:
        verdict = "enrolling", choice + 1
    elif closed[0] == "toxicity":
        verdict = "too_toxic", None
    elif pending:
        verdict = "waiting", None
    elif choice is None:
        verdict = "no_effective_dose" if set(closed) == {"futility"} else "no_acceptable_dose", None
    else:
        top = mtd(design, doses, closed)
        means = {k: doses[k]["utility_mean"] for k in range(top + 1) if doses[k]["n"] and not closed[k]}
        best = [k for k in means if means[k] >= max(means.values()) - EQUAL]
        verdict = ("dose_selected", best[0] + 1) if best else ("no_acceptable_dose", None)
    return verdict, closed, doses
