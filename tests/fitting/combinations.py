"""A small study under every family and sampling design, and its objective by definition.

The registries give the parts. A new family or penalty or covariance joins by being
registered; a new design also says here how to pose it, if it needs arguments.
"""

import functools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

import logisticdisc as ld
from logisticdisc._parts.covariance import COVARIANCES
from logisticdisc._parts.families import FAMILIES
from logisticdisc._parts.penalties import PENALTIES
from logisticdisc._parts.sampling import DESIGNS
from tests.fitting.toys import KnownFractions
from tests.samples import cohort, derivative

N = 180
FRACTIONS = np.array([0.2, 0.5, 0.9])
COUNTS = pd.DataFrame([[700, 150, 90], [400, 120, 80]], ["north", "south"])
RIDGE = 6.0


@dataclass(frozen=True)
class Design:
    """How to ask for a design: ``options`` for k classes, and any step after the fit."""

    name: str
    options: object = lambda k: {}
    terms: str = ""
    then: object = lambda res, k: res


def priors(k):
    return COUNTS.sum()[:k] / COUNTS.sum()[:k].sum()


STUDIES = {
    "mixture at priors": Design(
        "mixture at priors", then=lambda res, k: res.with_priors(priors(k))
    ),
    "case-control": Design("separate", lambda k: {"priors": priors(k)}),
    "frequency matched": Design(
        "separate", lambda k: {"strata": "h", "priors": "sample"}, " + h"
    ),
    "two-phase": Design(
        "separate", lambda k: {"strata": "h", "prior_counts": COUNTS.iloc[:, :k]}
    ),
    "matched": Design("matched", lambda k: {"sets": "trio"}),
    "survey": Design(
        "survey", lambda k: {"sampling": ld.SurveyDesign("w", strata="h", clusters="c")}
    ),
    "known fractions": Design(
        "known fractions", lambda k: {"sampling": KnownFractions(tuple(FRACTIONS[:k]))}
    ),
}
_POSED = {design.name for design in STUDIES.values()}
STUDIES |= {
    name: Design(name, lambda k, name=name: {"sampling": DESIGNS[name]()})
    for name in DESIGNS
    if name not in _POSED
}
# So few rows put the skew at or near its limit, where the checks' derivatives and normal
# approximations fail. tests/ordinal checks that link on larger samples.
FAMILY_NAMES = ["binary", *(name for name in FAMILIES if name != "skew")]
BY_OPTION = {"location-scale": {"scale": "o"}}
PENALTY_OPTIONS = {name: {"method": name} for name in PENALTIES} | {
    "none": {},
    "ridge": {"ridge": RIDGE},
}


def fit_options(penalty, cov_type):
    groups = {"groups": "c"} if COVARIANCES[cov_type].needs_groups else None
    return PENALTY_OPTIONS[penalty] | {"cov_type": cov_type, "cov_kwds": groups}


@functools.cache
def table(k, matched):
    rows = np.arange(N)
    data = cohort(3, N, k, graded=True, effect=1.3).assign(trio=rows // 3, c=rows // 6)
    data["h"] = np.where(data.c % 2, "north", "south")
    if matched:  # the highest of each three is its case
        case = (data.x + 3 * data.o).groupby(data.trio).rank() == 3
        data["y"] = case * (1 + data.trio % (k - 1))
    return data


@dataclass
class Study:
    """One family under one design."""

    family: str
    label: str
    design: Design = field(init=False)

    def __post_init__(self):
        self.design, self.k = STUDIES[self.label], 2 if self.family == "binary" else 3
        self.is_matched = self.design.name == "matched"
        self.is_ordinal = self.k > 2 and FAMILIES[self.family].is_ordinal
        self.data = table(self.k, self.is_matched)
        self.observed = np.eye(self.k)[self.data.y]

    def model(self, terms="x + z", data=None):
        options, separate = self.design.options(self.k), self.design.name == "separate"
        kind = ld.SeparateSampleLogit if separate else ld.MixtureLogit
        if self.is_matched:
            kind = ld.MatchedLogit
        elif self.is_ordinal:
            kind = ld.OrdinalLogit
            if self.family not in BY_OPTION:
                options["family"] = self.family
            elif terms != "1":  # thresholds alone leave nothing to scale
                options |= BY_OPTION[self.family]
            options |= {"sampling": "separate"} if separate else {}
        formula = f"y ~ {terms}{self.design.terms}"
        return kind.from_formula(
            formula, self.data if data is None else data, **options
        )

    def fit(self, options, model=None):
        return self.design.then((model or self.model()).fit(**options), self.k)

    # By definition, from the model's own probabilities at any parameters

    @functools.cached_property
    def _plain(self):
        return self.model()

    def risks(self, params, data=None, which="prob"):
        return np.asarray(self._plain.predict(np.asarray(params), data, which=which))

    @functools.cached_property
    def strata(self):
        stratified = "strata" in self.design.options(self.k)
        return (self.data.h == "south").to_numpy(int) * stratified

    @functools.cached_property
    def totals(self):
        return np.array(pd.crosstab(self.strata, self.data.y), float)

    @functools.cached_property
    def population(self):
        """The counts or the priors of each stratum, if the class totals were fixed."""
        if self.label == "two-phase":
            return COUNTS.to_numpy(float)[:, : self.k]
        if self.label == "frequency matched":
            return self.totals / self.totals.sum(axis=1, keepdims=True)
        fixed = self.label in ("case-control", "mixture at priors")
        return priors(self.k).to_numpy()[None] if fixed else None

    @functools.cached_property
    def weights(self):
        """Each row's share of the population."""
        weights = self.data.w.to_numpy(float) ** (self.label == "survey")
        if self.population is not None:
            sizes = (
                self.totals if self.label == "frequency matched" else self.population
            )
            weights = (sizes / self.totals)[self.strata, self.data.y]
        return weights / weights.sum()

    def rates(self, point):
        """The multipliers, which a point holds as multiples of the sampling rates."""
        multiples = point[-self.totals.size :].reshape(-1, self.k)
        return multiples * self.totals / self.population

    def row_rates(self, point):
        """The rates at which each row's classes were sampled."""
        if self.population is not None:
            return self.rates(point)[self.strata]
        return FRACTIONS[: self.k] if self.label == "known fractions" else 1.0

    def residuals(self, res):
        """The classes, less their probabilities among the rows that were sampled."""
        rates = self.row_rates(self.point(res))
        if self.strata.any():  # whose multipliers need not be positive
            rates = (self.totals / self.population)[self.strata]
        sampled = self.risks(res.params) * rates
        return self.observed - sampled / sampled.sum(axis=1, keepdims=True)

    def terms(self, point):
        """Each row's log-likelihood, at the parameters and then any multipliers."""
        size = len(point) - (0 if self.population is None else self.totals.size)
        if self.is_matched:
            odds = self.risks(point, which="linear").reshape(-1, 3, self.k)
            kind = self.data.y.to_numpy().reshape(-1, 3).max(axis=1)
            logs = special.log_softmax(odds[np.arange(len(odds)), :, kind], axis=1)
            return logs.ravel() * (self.data.y > 0).to_numpy()
        risks, rates = self.risks(point[:size]), self.row_rates(point)
        logs = np.log((risks * self.observed).sum(axis=1) / (risks * rates).sum(axis=1))
        return logs * (N * self.weights if self.label == "survey" else 1.0)

    def objective(self, point):
        total = self.terms(point).sum()
        if self.population is None:
            return total
        population = self.population
        rates = self.rates(point)
        if self.label == "two-phase":
            return total - np.sum((population - self.totals) * np.log(1 - rates))
        return total + np.sum(rates * population)

    def point(self, res):
        """Join a fit's multipliers to its parameters. With none, they are the rates."""
        if self.population is None:
            return res.params.to_numpy()
        rates = self.totals / self.population
        found = rates if res._fit.multipliers is None else res._fit.multipliers
        return np.append(res.params, found / rates)

    @functools.cached_property
    def maximum(self):
        """The fitted point, and the rows' scores and second derivatives there."""
        point = self.point(self.fit({}))
        bends = derivative(lambda at: derivative(self.terms, at, 1e-4), point, 1e-4)
        return point, derivative(self.terms, point, 1e-5), bends

    def with_leverage(self, moves, size, power):
        """Multiply each row's score by a power of I less its share of the information."""
        point, _, bends = self.maximum
        rates = self.row_rates(point)

        def logs(params):
            return special.log_softmax(np.log(self.risks(params) * rates), axis=1)

        scores = derivative(logs, point[:size], 1e-5)
        own = np.einsum("mk,mkp,mkq->mpq", np.exp(logs(point[:size])), scores, scores)
        root = np.linalg.cholesky(own.sum(axis=0))
        inverse = np.linalg.inv(root)
        h, axes = np.linalg.eigh(inverse @ own @ inverse.T)
        inflation = (
            root @ (axes / (1 - h[:, None]) ** power) @ axes.swapaxes(1, 2) @ inverse
        )
        bread = np.linalg.inv(bends.sum(axis=0)[:size, :size])
        return np.einsum("mpq,mq->mp", bread @ inflation @ np.linalg.inv(bread), moves)

    def covariance(self, cov_type):
        """The covariance of the unpenalised fit; None where this has no formula for it."""
        point, scores, bends = self.maximum
        size = len(point) - (0 if self.population is None else self.totals.size)
        hessian = bends.sum(axis=0)
        if self.label == "two-phase":
            by_count = self.totals / self.population / (1 - self.rates(point))
            left = self.population - self.totals
            hessian[size:, size:] += np.diag((left * by_count**2).ravel())
        bread = np.linalg.inv(-hessian)
        if self.label != "survey" and cov_type == "nonrobust":
            return bread[:size, :size]
        if self.label == "mixture at priors":
            return None
        moves, added = pd.DataFrame(scores @ bread[:, :size]), 0.0
        if self.population is not None:
            moves -= moves.groupby([self.strata, self.data.y]).transform("mean")
        if cov_type in ("HC2", "HC3"):
            power = 0.5 if cov_type == "HC2" else 1.0
            moves = self.with_leverage(moves.to_numpy(), size, power)
            return moves.T @ moves
        if self.label == "two-phase":
            response = bread[:size, size:] * by_count.ravel()
            added = response * self.population.ravel() @ response.T
        if self.label == "survey":
            sums = moves.groupby([self.data.h, self.data.c]).sum()
            sums -= sums.groupby(level=0).transform("mean")
            return 15 / 14 * np.array(sums.T @ sums)
        n = N / 3 if self.is_matched else N  # the independent units
        factor = {
            "HC0": 1,
            "jackknife": 29 / 30,
            "HC1": n / (n - size),
            "cluster": 30 / 29 * (n - 1) / (n - size),
        }
        if cov_type in ("cluster", "jackknife"):
            moves = moves.groupby(self.data.c).sum()
        if cov_type == "jackknife":
            own = bends[:, :size, :size].reshape(30, -1, size, size).sum(axis=1)
            rest = np.eye(size) - np.linalg.solve(own.sum(axis=0), own)
            moves = np.linalg.solve(rest, moves.to_numpy()[..., None])[..., 0]
        return factor.get(cov_type, np.nan) * np.array(moves.T @ moves) + added


study = functools.cache(Study)
