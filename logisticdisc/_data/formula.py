"""Parse a formula, and let patsy choose the contrasts and the columns' names."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from logisticdisc._data.alignment import aligned
from logisticdisc._data.design import FormulaDesign, Term
from logisticdisc._data.environment import Environment
from logisticdisc._data.expressions import Expression
from logisticdisc._data.factors import Factor
from logisticdisc._data.labels import Tally, check_factor
from logisticdisc._numerics.limits import check_cells, check_parameters


def _describe(text: Any, role: str) -> Any:
    if not isinstance(text, str):
        raise TypeError(f"{role} must be a string, not a {type(text).__name__}.")
    try:
        return patsy.ModelDesc.from_formula(text)
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        reason = getattr(error, "message", error)
        raise ValueError(f"Cannot read {role} {text!r}: {reason}.") from None
    except Exception as error:  # the tokenizer has errors of its own
        raise ValueError(
            f"Cannot read {role} {text!r}: check its brackets and quotes."
        ) from error


def _codes(term: Any) -> list[str]:
    return [factor.code for factor in term.factors]


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    terms : list of list of str
        The expressions in each term; the intercept has none.
    last : list of list of str
        The terms whose columns go last.
    own_intercept : bool
        Whether the model supplies intercepts, so that the design leaves its own out.
    """

    text: str
    environment: Environment
    response: Factor
    factors: list[Factor]
    terms: list[list[str]]
    last: list[list[str]]
    own_intercept: bool

    @classmethod
    def parse(
        cls,
        text: str,
        frame: pd.DataFrame,
        caller: Mapping[str, Any],
        own_intercept: bool,
        last: Any = None,
    ) -> tuple["Formula", pd.DataFrame]:
        """Parse ``text``; also give the frame, with any of the caller's per-row arrays."""
        described = _describe(text, "the formula")
        if [len(term.factors) for term in described.lhs_termlist] != [1]:
            raise ValueError(
                f"The formula {text!r} must have one response, as in 'y ~ x'. For "
                "counts, give a row to each class and pass freq_weights."
            )
        terms = [_codes(term) for term in described.rhs_termlist]
        extra = []
        if last is not None:
            joined = " + ".join(last) if isinstance(last, list | tuple) else last
            extra = [
                _codes(term)
                for term in _describe(joined, "nonparallel").rhs_termlist
                if term.factors
            ]
        terms += [term for term in extra if set(term) not in map(set, terms)]
        if own_intercept and [] not in terms:
            terms.insert(0, [])
        response = described.lhs_termlist[0].factors[0].code
        codes = list(dict.fromkeys(code for term in terms for code in term))
        if not terms or response in codes:
            raise ValueError(
                f"The formula {text!r} needs at least one term on its right, and none "
                "that is the response."
            )
        environment, frame = _capture([response, *codes], frame, caller)
        first, *factors = (
            Factor.parse(code, frame, environment) for code in [response, *codes]
        )
        return cls(
            text, environment, first, factors, terms, extra, own_intercept
        ), frame

    @property
    def variables(self) -> list[Any]:
        """The columns that the right-hand side reads."""
        return list(
            dict.fromkeys(name for factor in self.factors for name in factor.columns)
        )

    def design(
        self, seen: list[Tally | int], rows: int, in_memory: bool = True
    ) -> tuple[FormulaDesign, list[str]]:
        """Give the design, and any warnings, from each factor's tally or width."""
        notes, stand_ins = _idle_powers(self.text), {}
        for factor, about in zip(self.factors, seen, strict=True):
            if isinstance(about, Tally):
                notes += check_factor(factor.code, about, rows)
            stand_ins[factor.code] = _StandIn(factor.code, about)
        parts = [[stand_ins[code] for code in term] for term in self.terms]
        # With or without its margins, a term brings a column for each of its cells.
        cells = [math.prod(part.cells for part in term) for term in parts]
        own = sum(math.prod(part.size for part in term) for term in parts)
        largest = ":".join(self.terms[cells.index(max(cells))])
        check_parameters(
            max(own, *cells),
            f"The formula, with its term {largest!r},",
            "Group its levels, or use fewer terms.",
        )
        if in_memory:
            remedy = "Use fewer terms, or pass a Dask DataFrame."
            check_cells(rows, max(own, *cells), "The design", remedy)
        try:
            terms = [patsy.Term(term) for term in parts]
            [info] = patsy.design_matrix_builders(
                [terms], lambda: [{}], patsy.EvalEnvironment([])
            )
        except Exception as error:  # a contrast is the user's own code
            marked = [
                code for code, part in stand_ins.items() if part.contrast is not None
            ]
            raise ValueError(
                f"Cannot code the factors {marked}: {getattr(error, 'message', error)}. "
                "Check the contrast against the levels that have rows."
            ) from None
        return self._from_patsy(info, seen), notes

    def _from_patsy(self, info: Any, seen: list[Tally | int]) -> FormulaDesign:
        places = {factor.code: place for place, factor in enumerate(self.factors)}
        names: list[str] = []
        terms, products, n_nonparallel = [], [], 0

        def is_last(term: Any) -> bool:
            return set(_codes(term)) in map(set, self.last)

        for term in sorted(info.terms, key=is_last):
            own = info.column_names[info.term_slices[term]]
            if own and (term.factors or not self.own_intercept):
                terms.append(
                    Term(
                        term.name(),
                        _codes(term),
                        [*range(len(names), len(names) + len(own))],
                    )
                )
                names += own
                n_nonparallel += len(own) * is_last(term)
                for block in info.term_codings[term]:
                    tables = {
                        f: table.matrix for f, table in block.contrast_matrices.items()
                    }
                    products.append(
                        [[places[f.code], tables.get(f)] for f in block.factors]
                    )
        levels = [about.used() if isinstance(about, Tally) else None for about in seen]
        return FormulaDesign(
            names,
            terms,
            self.variables,
            n_nonparallel,
            self.text,
            self.environment,
            self.response,
            self.factors,
            levels,
            products,
        )


def _capture(
    codes: list[str], frame: pd.DataFrame, caller: Mapping[str, Any]
) -> tuple[Environment, pd.DataFrame]:
    """Take the caller's objects that are used; one with a value per row joins the frame."""
    names: dict[str, Any] = {}
    for code in codes:
        names |= Expression(code, frame.columns).borrowed(caller)
    rows, tables = len(frame), []
    for name, value in list(names.items()):
        listed = isinstance(value, np.ndarray | list | pd.Categorical | pd.Index)
        # In a tiny frame, a list of knots or levels could be as long by chance.
        whole = isinstance(value, pd.Series) or (
            listed and (rows > 12 or name in codes)
        )
        if isinstance(value, list):  # which may be ragged
            value = np.array(value, dtype=object)
        as_long = whole and np.shape(value)[:1] == (rows,)
        if as_long and np.ndim(value) == 1:
            column = aligned(names.pop(name), frame.index, rows, repr(name))
            frame = frame.assign(**{name: column.array})
        elif as_long or isinstance(value, pd.DataFrame):
            tables.append(name)
    return Environment(names, tables=tables), frame


def _idle_powers(text: str) -> list[str]:
    """Warn of ``x**2``, which in a formula crosses x with itself and so is just x."""
    outer, count = text, 1
    while count:
        outer, count = re.subn(r"\([^()]*\)", "\0", outer)
    if not re.search(r"\w\0?\s*\*\*", outer):
        return []
    return ["In a formula x**2 means x alone, not its square. Write I(x**2) for that."]


class _StandIn:
    """A patsy factor that has an expression's name, and one row like its values."""

    origin = None

    def __init__(self, code: str, about: Tally | int) -> None:
        self.code, self.about = code, about
        self.cells = len(about.used()) if isinstance(about, Tally) else about
        self.size = self.cells - isinstance(about, Tally)
        self.contrast = about.labels.contrast if isinstance(about, Tally) else None

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        if not isinstance(self.about, Tally):
            return np.zeros((1, self.about))
        return patsy.builtins.C([], self.contrast, self.about.used().tolist())
