"""The arguments of a logit model's ``fit``: their checks, and the parts they choose."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from logisticdisc._data.options import (
    choose,
    known_keywords,
    true_or_false,
    whole_number,
)
from logisticdisc._fitting.solve import SOLVERS, FitOptions
from logisticdisc._fitting.solvers.recursion import Passes
from logisticdisc._numerics.newton import Stopping
from logisticdisc._parts.covariance import (
    COVARIANCES,
    CovarianceEstimator,
    as_registered,
)
from logisticdisc._parts.penalties import PENALTIES, NoPenalty, Penalty, Ridge
from logisticdisc._parts.sampling import Sampling
from logisticdisc._typing import PerRow, Seed, State


@dataclass(frozen=True, kw_only=True)
class FitArguments:
    """What the user passed to ``fit`` or ``fit_constrained``.

    The fields and their defaults are those of `LogitModel.fit`, which describes them.
    None stands for an option that was not given. Whatever can be checked without the
    model is checked at once.
    """

    method: str = "newton"
    ridge: float | str | None = None
    start_params: ArrayLike | None = None
    maxiter: int | None = None
    tol: float | None = None
    cov_type: str = "nonrobust"
    cov_kwds: Mapping[str, PerRow] | None = None
    disp: bool = False
    passes: int | None = None
    shuffle: bool | None = None
    seed: Seed = None
    progress: bool = True
    gtol: float | None = None
    use_t: bool | None = None
    warn_convergence: bool = True

    # The checks

    @classmethod
    def of(cls, keywords: Mapping[str, Any], *, call: str) -> Self:
        """Read the keywords of a call that passes them on to ``fit``."""
        known = [field.name for field in fields(cls)]
        return cls(**known_keywords(keywords, known, call=call))

    def __post_init__(self) -> None:
        if not isinstance(self.method, str):  # statsmodels has the start in its place
            raise ValueError(
                "method must be a name, such as 'newton'. Give any start by name, as "
                "start_params=."
            )
        choose("method", self.method, _methods())
        object.__setattr__(self, "cov_type", as_registered(self.cov_type))
        choose("cov_type", self.cov_type, COVARIANCES)
        self._check_ridge()
        true_or_false("warn_convergence", self.warn_convergence)
        if self.use_t is not None:
            true_or_false("use_t", self.use_t)
        if self.method == "recursive":
            self._refuse_if_given("maxiter", "tol", "gtol")
            self._check_recursion()
        else:
            self._check_stopping()
            self._refuse_if_given("passes", "shuffle", "seed")

    def _check_ridge(self) -> None:
        ridge = self.ridge
        if ridge is None:
            return
        if self.method in PENALTIES:
            raise ValueError(
                f"method={self.method!r} and ridge= are two penalties. Choose one."
            )
        if isinstance(ridge, str):
            choose("ridge", ridge, ("aic",))
        elif isinstance(ridge, bool) or not isinstance(ridge, numbers.Real):
            raise TypeError(f"ridge must be a number, or 'aic'; got {ridge!r}.")
        elif not 0 <= ridge < np.inf:
            raise ValueError(f"ridge must be finite, and 0 or more; got {ridge}.")

    def _check_stopping(self) -> None:
        if self.maxiter is not None:
            whole_number("maxiter", self.maxiter, least=0)
        for name, value in {"tol": self.tol, "gtol": self.gtol}.items():
            is_number = isinstance(value, int | float | np.floating)
            if value is not None and not (is_number and value > 0):
                raise ValueError(f"{name} must be a positive number.")

    def _check_recursion(self) -> None:
        if self.passes is not None:
            whole_number("passes", self.passes, least=1)
        if self.shuffle is not None and not isinstance(self.shuffle, bool | np.bool_):
            raise TypeError(f"shuffle must be True or False; got {self.shuffle!r}.")

    def _refuse_if_given(self, *names: str) -> None:
        """Refuse options that belong to another method."""
        for name in names:
            if getattr(self, name) is not None:
                raise ValueError(
                    f"{name} is not an option of method={self.method!r}. Remove it."
                )

    # What they choose

    def solver(self) -> str:
        """Name the solver. A method that names a penalty is solved by Newton's."""
        return self.method if self.method in SOLVERS else "newton"

    def penalty(self) -> Penalty:
        """Give the penalty that ``method`` or ``ridge`` asks for."""
        if self.method in PENALTIES:
            return PENALTIES[self.method]()
        if isinstance(self.ridge, str):
            return Ridge(by_aic=True)
        if self.ridge is None or self.ridge == 0:
            return NoPenalty()
        return Ridge(strength=float(self.ridge))

    def stopping(self) -> Stopping:
        """Give the rule by which the solver stops."""
        tol = Stopping.tol if self.tol is None else self.tol
        return Stopping(
            maxiter=Stopping.maxiter if self.maxiter is None else self.maxiter,
            tol=tol if self.gtol is None else min(tol, self.gtol),
            callback=_print_iteration if self.disp else None,
        )

    def settings(self, options: FitOptions) -> State:
        """Give what the results keep for ``mle_settings``, as plain values."""
        if self.method == "recursive":
            return {}
        return {
            "start_params": options.start,
            "maxiter": int(options.stop.maxiter),
            "tol": float(options.stop.tol),
        }

    def recursion_passes(self) -> Passes:
        """Give the passes that the recursion is to make."""
        return Passes(
            passes=Passes.passes if self.passes is None else self.passes,
            shuffle=Passes.shuffle if self.shuffle is None else self.shuffle,
            seed=Passes.seed if self.seed is None else self.seed,
        )

    def cov_estimator(self, sampling: Sampling) -> CovarianceEstimator:
        """Give the covariance. The default is the design's own, such as a survey's."""
        if self.cov_type == "nonrobust":
            return COVARIANCES[sampling.default_covariance]()
        return COVARIANCES[self.cov_type]()

    def groups(self, estimator: CovarianceEstimator) -> PerRow:
        """Give the cluster labels in ``cov_kwds``; None if the estimator needs none."""
        keywords = dict(self.cov_kwds) if self.cov_kwds else {}
        groups = keywords.pop("groups", None) if estimator.needs_groups else None
        if keywords:
            unexpected = next(iter(keywords))
            raise ValueError(
                f"cov_kwds has {unexpected!r}, which cov_type={estimator.name!r} does "
                "not take. The only key is 'groups', for cov_type='cluster' or "
                "'jackknife'."
            )
        if estimator.needs_groups and groups is None:
            raise ValueError(
                f"cov_type={estimator.name!r} needs cov_kwds={{'groups': ...}}."
            )
        return groups


def _methods() -> list[str]:
    """List what ``method`` may be: Newton's, the penalties, and the other solvers."""
    default, *other_solvers = SOLVERS
    penalties = [name for name, penalty in PENALTIES.items() if penalty.is_method]
    return [default, *penalties, *other_solvers]


def _print_iteration(number: int, value: float, decrement: float) -> None:
    left = np.sqrt(decrement)
    print(f"Iteration {number}: log-likelihood {value:.6f}, step left {left:.2g} SE")
