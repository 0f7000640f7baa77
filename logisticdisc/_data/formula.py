"""Parse a formula, and let patsy choose the contrasts and the columns' names."""

import math
import re
from collections.abc import Mapping, Sequence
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
from logisticdisc._data.study import Request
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


def _listed_terms(given: str | Sequence[str] | None, role: str) -> list[list[str]]:
    """Read an option that holds terms, such as ``"x + z"`` or a list of them."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return []
    joined = " + ".join(given) if isinstance(given, list | tuple) else given
    described = _describe(joined, role)
    if described.lhs_termlist:
        raise ValueError(f"{role} takes terms alone, as in 'x + z', not {given!r}.")
    return [_codes(term) for term in described.rhs_termlist if term.factors]


def numeric_design(
    terms: Sequence[str], frame: pd.DataFrame, caller: Mapping[str, object]
) -> FormulaDesign:
    """Give a design with one column for each term, and nothing to learn.

    A term is a column of ``frame``, an expression, or a product such as ``"x:z"``.
    """
    parts = []
    for term in terms:
        read = [[term]] if term in frame.columns else _listed_terms(term, "the term")
        if len(read) != 1:
            raise ValueError(
                f"{term!r} is not one term. Write I({term}) for arithmetic."
            )
        parts += read
    codes = list(dict.fromkeys(code for part in parts for code in part))
    environment, _ = _capture(codes, frame.iloc[:0], caller)
    factors = [Factor.parse(code, frame.iloc[:0, :], environment) for code in codes]
    for factor in factors:
        if factor.states:
            raise ValueError(
                f"{factor.code!r} would learn from training rows, and there are none. "
                "Write its constants out, as in I(x - 50)."
            )
    return FormulaDesign(
        list(terms),
        [Term(terms[at], part, [at]) for at, part in enumerate(parts)],
        list(dict.fromkeys(name for factor in factors for name in factor.columns)),
        0,
        " + ".join(terms),
        environment,
        Factor("", [], [], []),
        factors,
        [None] * len(factors),
        [[[codes.index(code), None] for code in part] for part in parts],
    )


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    terms : list of list of str
        The expressions in each term; the intercept has none.
    nonparallel, scale : list of list of str
        Those of the terms whose columns go last; and the terms of a scale effect.
    own_intercept : bool
        Whether the model supplies intercepts, so that the design leaves its own out.
    """

    text: str
    environment: Environment
    response: Factor
    factors: list[Factor]
    terms: list[list[str]]
    nonparallel: list[list[str]]
    scale: list[list[str]]
    own_intercept: bool

    @classmethod
    def parse(
        cls,
        text: str,
        frame: pd.DataFrame,
        caller: Mapping[str, Any],
        request: Request,
    ) -> tuple["Formula", pd.DataFrame]:
        """Parse ``text``; also give the frame, with any of the caller's per-row arrays."""
        described = _describe(text, "the formula")
        if [len(term.factors) for term in described.lhs_termlist] != [1]:
            raise ValueError(
                f"The formula {text!r} must have one response, as in 'y ~ x'. For "
                "counts, give a row to each class and pass freq_weights."
            )
        terms = [_codes(term) for term in described.rhs_termlist]
        extra = _listed_terms(request.nonparallel, "nonparallel")
        scale, own_intercept = (
            _listed_terms(request.scale, "scale"),
            request.own_intercept,
        )
        terms += [term for term in extra if set(term) not in map(set, terms)]
        if own_intercept and [] not in terms:
            terms.insert(0, [])
        response = described.lhs_termlist[0].factors[0].code
        codes = list(dict.fromkeys(code for term in terms + scale for code in term))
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
            text, environment, first, factors, terms, extra, scale, own_intercept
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
        scale = [[stand_ins[code] for code in term] for term in self.scale]
        # With or without its margins, a term brings a column for each of its cells.
        cells = [math.prod(part.cells for part in term) for term in parts + scale]
        own = sum(math.prod(part.size for part in term) for term in parts + scale)
        largest = ":".join((self.terms + self.scale)[cells.index(max(cells))])
        check_parameters(
            max(own, *cells),
            f"The formula, with its term {largest!r},",
            "Group its levels, or use fewer terms.",
        )
        if in_memory:
            remedy = "Use fewer terms, or pass a Dask DataFrame."
            check_cells(rows, max(own, *cells), "The design", remedy)
        try:
            sides = [parts, [[], *scale]] if scale else [parts]
            infos = patsy.design_matrix_builders(
                [list(map(patsy.Term, side)) for side in sides],
                lambda: [{}],
                patsy.EvalEnvironment([]),
            )
        except Exception as error:  # a contrast is the user's own code
            marked = [
                code for code, part in stand_ins.items() if part.contrast is not None
            ]
            raise ValueError(
                f"Cannot code the factors {marked}: {getattr(error, 'message', error)}. "
                "Check the contrast against the levels that have rows."
            ) from None
        return self._from_patsy(infos, seen), notes

    def _from_patsy(
        self, infos: list[patsy.DesignInfo], seen: list[Tally | int]
    ) -> FormulaDesign:
        places = {factor.code: place for place, factor in enumerate(self.factors)}
        names: list[str] = []
        terms, products, n_nonparallel, n_scale = [], [], 0, 0

        def is_last(term: patsy.Term) -> bool:
            return set(_codes(term)) in map(set, self.nonparallel)

        for info, prefix in zip(infos, ("", "scale:"), strict=False):
            for term in info.terms if prefix else sorted(info.terms, key=is_last):
                own = info.column_names[info.term_slices[term]]
                if not own or (not term.factors and (self.own_intercept or prefix)):
                    continue
                columns = [*range(len(names), len(names) + len(own))]
                terms.append(Term(prefix + term.name(), _codes(term), columns))
                names += [prefix + name for name in own]
                if prefix:
                    n_scale += len(own)
                elif is_last(term):
                    n_nonparallel += len(own)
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
            n_scale=n_scale,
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
