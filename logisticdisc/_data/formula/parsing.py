"""Parse a formula, and let patsy choose the contrasts and the columns' names."""

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from logisticdisc._data.alignment import aligned
from logisticdisc._data.design import FormulaDesign, Term
from logisticdisc._data.formula.environment import Environment
from logisticdisc._data.formula.expressions import POWERS, Expression
from logisticdisc._data.formula.factors import Factor
from logisticdisc._data.formula.products import compact
from logisticdisc._data.frames import listing
from logisticdisc._data.labels import Labels, Tally, check_factor, plain_index
from logisticdisc._data.study import Request
from logisticdisc._numerics.limits import MAX_PARAMETERS, check_parameters


def _describe(text: object, role: str) -> tuple[patsy.ModelDesc, list[str]]:
    """Give the terms of a formula, and warnings of what in it has no effect."""
    if not isinstance(text, str):
        raise TypeError(f"{role} must be a string, not a {type(text).__name__}.")
    notes: list[str] = []
    try:
        tree = parse_formula(text)
        count = _count_terms(tree, notes)[0]
        described = (
            patsy.ModelDesc.from_formula(tree) if count <= MAX_PARAMETERS else None
        )
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        reason = getattr(error, "message", error)
        hint = f" {POWERS}" * ("^" in text)
        raise ValueError(f"Cannot read {role} {text!r}: {reason}.{hint}") from None
    except Exception as error:  # the tokenizer has errors of its own
        raise ValueError(
            f"Cannot read {role} {text!r}: check its brackets and quotes."
        ) from error
    check_parameters(count, f"The terms of {role}", "Use fewer interactions.")
    return described, list(dict.fromkeys(notes))


def _count_terms(node: ParseNode, notes: list[str]) -> tuple[int, set[str]]:
    """Bound the terms in a parsed formula without listing them; give its expressions too.

    A part that is past the limit makes the whole so. Parts that do nothing join ``notes``.
    """
    if not node.args:
        codes = {node.token.extra} if node.type == "PYTHON_EXPR" else set()
        return len(codes), codes
    parts = []
    for arg in node.args:  # a comprehension would halve the longest formula
        parts.append(_count_terms(arg, notes))
    (left, codes), (right, more), last = parts[0], parts[-1], node.args[-1]
    if len(parts) == 1 or max(left, right) > MAX_PARAMETERS:
        return max(left, right), codes | more
    if node.type == "+" and last.type == "-" and last.args[-1].type == "ONE":
        notes.append(
            "In a formula + -1 does nothing. Write - 1 to leave out the intercept."
        )
    if node.type == "**" and left == 1:
        notes.append(
            "In a formula x**2 means x alone, not its square. Write I(x**2) for that."
        )
    power = (
        int(last.token.extra)
        if node.type == "**" and str(last.token.extra).isdigit()
        else 0
    )
    count = {
        "~": max(left, right),
        "-": left,
        ":": max(left, 1) * max(right, 1),
        "*": left + right + left * right,
        "**": sum(math.comb(left, size + 1) for size in range(min(power, left, 64))),
    }.get(node.type, left + right)
    return min(count, 2 ** len(codes | more) - 1), codes | more


def _codes(term: patsy.Term) -> list[str]:
    return [factor.code for factor in term.factors]


def _columns_read(factors: list[Factor]) -> list[Hashable]:
    return list(dict.fromkeys(name for factor in factors for name in factor.columns))


def _listed_terms(given: str | Sequence[str] | None, role: str) -> list[list[str]]:
    """Read an option that holds terms, such as ``"x + z"`` or a list of them."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return []
    joined = " + ".join(given) if isinstance(given, list | tuple) else given
    described, _ = _describe(joined, role)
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
    factors = [Factor.parse(code, frame.columns, environment) for code in codes]
    for factor in factors:
        if factor.states:
            raise ValueError(
                f"{factor.code!r} would learn from training rows, and there are none. "
                "Write its constants out, as in I(x - 50)."
            )
    return FormulaDesign(
        list(terms),
        [Term(terms[at], part, [at]) for at, part in enumerate(parts)],
        _columns_read(factors),
        0,
        " + ".join(terms),
        environment,
        [],
        factors,
        [None] * len(factors),
        [[[codes.index(code), None] for code in part] for part in parts],
    )


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    responses : list of Factor
        The response, or the counts of each class.
    terms : list of list of str
        The expressions in each term; the intercept has none.
    nonparallel, scale : list of list of str
        Those of the terms whose columns go last; and the terms of a scale effect.
    own_intercept : bool
        Whether the model supplies intercepts, so that the design leaves its own out.
    """

    text: str
    environment: Environment
    responses: list[Factor]
    factors: list[Factor]
    terms: list[list[str]]
    nonparallel: list[list[str]]
    scale: list[list[str]]
    own_intercept: bool
    notes: list[str]

    @classmethod
    def parse(
        cls,
        text: str,
        frame: pd.DataFrame,
        caller: Mapping[str, object],
        request: Request,
    ) -> tuple["Formula", pd.DataFrame]:
        """Parse ``text``; also give the frame, with any of the caller's per-row arrays."""
        described, notes = _describe(text, "the formula")
        if {len(term.factors) for term in described.lhs_termlist} != {1}:
            raise ValueError(
                f"The formula {text!r} must have one response, as in 'y ~ x', or a count "
                "for each class, as in 'yes + no ~ x'."
            )
        terms = [_codes(term) for term in described.rhs_termlist]
        extra = _listed_terms(request.nonparallel, "nonparallel")
        scale = _listed_terms(request.scale, "scale")
        terms += [term for term in extra if set(term) not in map(set, terms)]
        if request.own_intercept and [] not in terms:
            terms.insert(0, [])
        left = [_codes(term)[0] for term in described.lhs_termlist]
        codes = list(dict.fromkeys(code for term in terms + scale for code in term))
        if not terms or set(left) & set(codes):
            raise ValueError(
                f"The formula {text!r} needs at least one term on its right, and none "
                "that is the response."
            )
        environment, frame = _capture(left + codes, frame, caller)
        responses, factors = (
            [Factor.parse(code, frame.columns, environment) for code in side]
            for side in (left, codes)
        )
        formula = cls(
            text,
            environment,
            responses,
            factors,
            terms,
            extra,
            scale,
            request.own_intercept,
            notes,
        )
        return formula, frame

    @property
    def response(self) -> str:
        """The name of the response."""
        return " + ".join(factor.code for factor in self.responses)

    @property
    def computed(self) -> list[Factor]:
        """The expressions, on either side, that are more than a column."""
        return [
            factor for factor in self.responses + self.factors if not factor.is_plain
        ]

    @property
    def variables(self) -> list[Hashable]:
        """The columns that the right-hand side reads."""
        return _columns_read(self.factors)

    def design(
        self, seen: list[Tally | int], rows: int
    ) -> tuple[FormulaDesign, list[str]]:
        """Give the design, and any warnings, from each factor's tally or width."""
        notes, stand_ins = self.notes.copy(), {}
        for factor, about in zip(self.factors, seen, strict=True):
            contrast = None
            if isinstance(about, Tally):
                contrast, more = _read_contrast(
                    factor.code, about.labels.contrast, about.used()
                )
                notes += check_factor(factor.code, about, rows) + more
            stand_ins[factor.code] = _StandIn(factor.code, about, contrast)
            self._check_against_intercept(factor)
            factor.find_required(self.environment, isinstance(about, Tally))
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

    def _check_against_intercept(self, factor: Factor) -> None:
        """Refuse a term that has the intercept's name, or whose columns add up to it."""
        if [] not in self.terms or [factor.code] not in self.terms:
            return
        if factor.code == "Intercept":
            raise ValueError(
                "The column 'Intercept' has the name of the formula's own intercept. Leave "
                "it out if it is a column of ones, and else rename it."
            )
        is_spline = factor.code.startswith(("cr(", "cc(")) and factor.code[-1] == ")"
        if (
            is_spline
            and factor.states
            and (factor.states[0] or {}).get("constraints", 0) is None
        ):
            raise ValueError(
                f"The columns of {factor.code!r} add up to the intercept. Write "
                f"{factor.code[:-1]}, constraints='center'), or use rcs()."
            )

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
                        f: compact(table.matrix)
                        for f, table in block.contrast_matrices.items()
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
            self.responses,
            self.factors,
            levels,
            products,
            n_scale=n_scale,
        )


def _capture(
    codes: list[str], frame: pd.DataFrame, caller: Mapping[str, object]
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


def _read_contrast(
    code: str, contrast: object, levels: pd.Index
) -> tuple[object, list[str]]:
    """Find a contrast's level among numbers; warn if it is read as a position."""
    kind: type = type(contrast)
    name = {patsy.Treatment: "reference", patsy.Sum: "omit"}.get(kind, "")
    chosen = getattr(contrast, name, None)
    if levels.dtype.kind not in "iuf" or not isinstance(chosen, numbers.Real):
        return contrast, []
    [place] = Labels(np.zeros(1, int), plain_index([chosen])).codes_on(levels)
    if place >= 0:
        return kind(levels.tolist()[place]), []
    return contrast, [
        f"In {code!r}, {chosen} is not a level of the rows used, so it is read as a "
        f"position, counted from 0. Name one of the levels: {listing(levels)}."
    ]


class _StandIn:
    """A patsy factor that has an expression's name, and one row like its values."""

    origin = None

    def __init__(self, code: str, about: Tally | int, contrast: object) -> None:
        self.code, self.about, self.contrast = code, about, contrast
        self.cells = len(about.used()) if isinstance(about, Tally) else about
        self.size = self.cells - isinstance(about, Tally)

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        if not isinstance(self.about, Tally):
            return np.zeros((1, self.about))
        return patsy.builtins.C([], self.contrast, self.about.used().tolist())
