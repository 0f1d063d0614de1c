"""BLRM's posterior by brute force: a scan for where it lies, and then Simpson's rule on many points."""

import numpy as np
from scipy.integrate import cumulative_simpson, simpson
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logit

WEAK = [{"intercept": {"mean": np.log(0.33 / 0.67), "sd": 2}, "log_slope": {"mean": 0, "sd": 1}}]


def _around_the_peak(places, logs):
    (kept,) = np.nonzero(logs >= logs.max() - 24)
    return places[max(kept[0] - 1, 0)], places[min(kept[-1] + 1, len(places) - 1)]


class _Part:
    def __init__(self, prior, groups, rows, reach):
        self.prior, self.groups, self.reach = prior, groups, reach
        mean, sd = prior["log_slope"]["mean"], prior["log_slope"]["sd"]
        span = max(mean - reach * sd, -200), min(mean + reach * sd, 60)
        for _ in range(2):
            b = np.linspace(*span, 201)
            span = _around_the_peak(b, self.log_density(self.intercepts(b, 101), b).max(axis=1))
        assert mean - reach * sd < span[0] < span[1] < mean + reach * sd, "the scan must reach further"
        self.b = np.linspace(*span, rows)
        self.a = self.intercepts(self.b, 301)
        logs = self.log_density(self.a, self.b)
        self.density = np.exp(logs - logs.max())
        self.running = cumulative_simpson(self.density, x=self.a, initial=0)
        self.total = simpson(self.running[:, -1], x=self.b)
        self.log_evidence = logs.max() + np.log(self.total)

    def intercepts(self, b, count):
        mean, sd = self.prior["intercept"]["mean"], self.prior["intercept"]["sd"]
        a = np.tile(np.linspace(mean - self.reach * sd, mean + self.reach * sd, 101), (len(b), 1))
        for points in (101, count):
            ends = np.array([_around_the_peak(*row) for row in zip(a, self.log_density(a, b), strict=True)])
            a = np.linspace(*ends.T, points, axis=1)
        return a

    def log_density(self, a, b):
        first, second, r = self.prior["intercept"], self.prior["log_slope"], self.prior.get("correlation", 0)
        s, t = (a - first["mean"]) / first["sd"], (b[:, None] - second["mean"]) / second["sd"]
        logs = -(s * s - 2 * r * s * t + t * t) / (2 - 2 * r * r) - np.log(
            first["sd"] * second["sd"] * (1 - r * r) ** 0.5
        )
        for x, toxic, spared, shares in self.groups:
            line = a + np.exp(b)[:, None] * x
            logs = logs + toxic * log_expit(line) + spared * log_expit(-line)
            for share in shares:
                logs = logs + (np.log1p(-share * expit(line)) if share < 1 else log_expit(-line))
        return logs

    def mean(self, x):
        rates = expit(self.a + np.exp(self.b)[:, None] * x)
        return simpson(simpson(self.density * rates, x=self.a), x=self.b) / self.total

    def below(self, x, rate):
        step, rows = self.a[:, 1] - self.a[:, 0], np.arange(len(self.b))
        place = np.clip((logit(rate) - np.exp(self.b) * x - self.a[:, 0]) / step, 0, self.a.shape[1] - 1.000001)
        cell, part = place.astype(int), place % 1
        left, right = self.density[rows, cell], self.density[rows, cell + 1]
        within = step * part * (left + (right - left) * part / 2)
        return simpson(self.running[rows, cell] + within, x=self.b) / self.total


class Posterior:
    """`data` maps an amount to its toxicities, its patients without one, and each pending patient's weight."""

    def __init__(self, design, data, rows=801, reach=14):
        self.reference, prior = design["reference_dose"], design.get("prior", WEAK)
        groups = [(np.log(amount / self.reference), *counts) for amount, counts in data.items()]
        self.parts = [_Part(each, groups, rows, reach) for each in prior]
        logs = np.array([each.log_evidence for each in self.parts])
        weights = np.exp(logs - logs.max()) * [each.get("weight", 1) for each in prior]
        self.weights = weights / weights.sum()

    def mean(self, amount):
        return self.weights @ [each.mean(np.log(amount / self.reference)) for each in self.parts]

    def below(self, amount, rate):
        return self.weights @ [each.below(np.log(amount / self.reference), rate) for each in self.parts]

    def quantile(self, amount, level):
        def miss(line):
            return self.below(amount, expit(line)) - level

        return 0.0 if miss(-20) > 0 else 1.0 if miss(20) < 0 else expit(brentq(miss, -20, 20))
