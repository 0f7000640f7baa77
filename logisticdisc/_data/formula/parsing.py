"""Parse a formula into its terms and their expressions, and warn of likely slips."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import pandas as pd
import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from logisticdisc._data.designs import Term
from logisticdisc._data.formula.bars import refuse_random_effects
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.formula.environment import Environment, capture_environment
from logisticdisc._data.formula.expressions import POWERS_HINT
from logisticdisc._data.formula.factors import Factor, columns_read
from logisticdisc._data.formula.products import Multiplicand
from logisticdisc._data.study import Request
from logisticdisc._numerics.limits import MAX_PARAMETERS, check_parameters

# A term, as the expressions that it multiplies: ["g", "np.log(x)"] for g:np.log(x).
TermCodes: TypeAlias = list[str]
INTERCEPT: TermCodes = []

# Interactions of a higher order need not be counted: the limit is long past by then.
_HIGHEST_ORDER_COUNTED = 64


@dataclass(frozen=True, kw_only=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    text : str
        The formula as written.
    environment : Environment
        The caller's objects that it uses.
    responses : list of Factor
        The response, or the counts of each class.
    factors : list of Factor
        The distinct expressions in ``terms`` and ``scale``.
    terms : list of list of str
        The expressions in each term; the intercept has none.
    nonparallel : list of list of str
        Those of the terms whose effect differs between thresholds. Their columns go last.
    scale : list of list of str
        The terms of a scale effect.
    own_intercept : bool
        Whether the model supplies intercepts, so that the design leaves its own out.
    notes : list of str
        Warnings of what in it has no effect.
    """

    text: str
    environment: Environment
    responses: list[Factor]
    factors: list[Factor]
    terms: list[TermCodes]
    nonparallel: list[TermCodes]
    scale: list[TermCodes]
    own_intercept: bool
    notes: list[str]

    @classmethod
    def parse(
        cls,
        text: str,
        frame: pd.DataFrame,
        *,
        caller: Mapping[str, object],
        request: Request,
    ) -> tuple["Formula", pd.DataFrame]:
        """Parse ``text``; also give the frame, with any of the caller's per-row arrays."""
        description, notes = _describe(text, role="the formula")
        left_side = [term_codes(term) for term in description.lhs_termlist]
        if not left_side or any(len(term) != 1 for term in left_side):
            raise ValueError(
                f"The formula {text!r} must have one response, as in 'y ~ x', or a count "
                "for each class, as in 'yes + no ~ x'."
            )
        response_codes = [code for [code] in left_side]

        terms = [term_codes(term) for term in description.rhs_termlist]
        nonparallel = _terms_of_option(request.nonparallel, role="nonparallel")
        scale = _terms_of_option(request.scale, role="scale")
        implied = _terms_of_option(request.implied_terms, role="the formula")
        terms += [term for term in nonparallel + implied if not has_term(terms, term)]
        if request.own_intercept and INTERCEPT not in terms:
            terms.insert(0, INTERCEPT)  # so that factors are coded against a reference
        codes = _distinct_codes(terms + scale)
        if not terms or set(response_codes) & set(codes):
            raise ValueError(
                f"The formula {text!r} needs at least one term on its right, and none "
                "that is the response."
            )

        environment, frame = capture_environment(response_codes + codes, frame, caller)
        formula = cls(
            text=text,
            environment=environment,
            responses=_parse_factors(response_codes, frame, environment),
            factors=_parse_factors(codes, frame, environment),
            terms=terms,
            nonparallel=nonparallel,
            scale=scale,
            own_intercept=request.own_intercept,
            notes=notes,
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
        return columns_read(self.factors)


def numeric_design(
    terms: Sequence[str], frame: pd.DataFrame, caller: Mapping[str, object]
) -> FormulaDesign:
    """Give a design with one column for each term, and nothing to learn.

    A term is a column of ``frame``, an expression, or a product such as ``"x:z"``.
    """
    parsed = [_single_term(term, frame) for term in terms]
    codes = _distinct_codes(parsed)
    environment, _ = capture_environment(codes, frame.iloc[:0], caller)
    factors = _parse_factors(codes, frame, environment)
    for factor in factors:
        if factor.learns:
            raise ValueError(
                f"{factor.code!r} would learn from training rows, and there are none. "
                "Write its constants out, as in I(x - 50)."
            )
    return FormulaDesign(
        names=list(terms),
        terms=[
            Term(name=name, factors=parsed[column], columns=[column])
            for column, name in enumerate(terms)
        ],
        variables=columns_read(factors),
        n_nonparallel=0,
        formula=" + ".join(terms),
        environment=environment,
        responses=[],
        factors=factors,
        levels=[None for _ in factors],
        products=[
            [Multiplicand(factor=codes.index(code), contrast=None) for code in term]
            for term in parsed
        ],
    )


def term_codes(term: patsy.Term) -> TermCodes:
    """Give the expressions that one of patsy's terms multiplies."""
    return [factor.code for factor in term.factors]


def has_term(terms: Sequence[TermCodes], term: TermCodes) -> bool:
    """Tell whether a term is among some others, taking ``a:b`` and ``b:a`` as one."""
    return any(set(term) == set(other) for other in terms)


def _distinct_codes(terms: Sequence[TermCodes]) -> list[str]:
    return list(dict.fromkeys(code for term in terms for code in term))


def _parse_factors(
    codes: Sequence[str], frame: pd.DataFrame, environment: Environment
) -> list[Factor]:
    return [Factor.parse(code, frame.columns, environment) for code in codes]


def _single_term(text: str, frame: pd.DataFrame) -> TermCodes:
    """Read the name of a column, or else exactly one term."""
    if text in frame.columns:
        return [text]
    terms = _terms_of_option(text, role="the term")
    if len(terms) != 1:
        raise ValueError(f"{text!r} is not one term. Write I({text}) for arithmetic.")
    return terms[0]


def _terms_of_option(
    given: str | Sequence[str] | None, *, role: str
) -> list[TermCodes]:
    """Read an option that holds terms, such as ``"x + z"`` or a list of them."""
    is_list = isinstance(given, list | tuple)
    if given is None or (is_list and not given):
        return []
    description, _ = _describe(" + ".join(given) if is_list else given, role=role)
    if description.lhs_termlist:
        raise ValueError(f"{role} takes terms alone, as in 'x + z', not {given!r}.")
    return [term_codes(term) for term in description.rhs_termlist if term.factors]


def _describe(text: object, *, role: str) -> tuple[patsy.ModelDesc, list[str]]:
    """Give patsy's terms for a formula, and warnings of what in it has no effect.

    ``role`` names the text in messages.
    """
    if not isinstance(text, str):
        raise TypeError(f"{role} must be a string, not a {type(text).__name__}.")
    refuse_random_effects(text)
    notes: list[str] = []
    description = None
    try:
        tree = parse_formula(text)
        # A short formula can have millions of terms, so count them before listing them.
        n_terms = _count_terms(tree, notes).n_terms
        if n_terms <= MAX_PARAMETERS:
            description = patsy.ModelDesc.from_formula(tree)
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        message = f"Cannot read {role} {text!r}: {getattr(error, 'message', error)}."
        if "^" in text:
            message += f" {POWERS_HINT}"
        raise ValueError(message) from None
    except Exception as error:  # the tokenizer has errors of its own
        raise ValueError(
            f"Cannot read {role} {text!r}: check its brackets and quotes."
        ) from error
    check_parameters(
        n_terms, cause=f"The terms of {role}", remedy="Use fewer interactions."
    )
    return description, list(dict.fromkeys(notes))


class _TermCount(NamedTuple):
    """An upper bound on the terms in part of a formula, and the expressions in it."""

    n_terms: int
    codes: set[str]


def _count_terms(node: ParseNode, notes: list[str]) -> _TermCount:
    """Bound the number of terms in a parsed formula, without listing them.

    If any part is past the limit, so is the whole. Warnings are added to ``notes``.
    """
    if not node.args:
        codes = {node.token.extra} if node.type == "PYTHON_EXPR" else set()
        return _TermCount(len(codes), codes)
    # This recurses once for each term. Before Python 3.12 a comprehension is a call of
    # its own, and would halve the length of the longest formula.
    operands = []
    for operand in node.args:
        operands.append(_count_terms(operand, notes))
    left = operands[0]
    right = operands[-1]
    codes = left.codes | right.codes
    larger = max(left.n_terms, right.n_terms)
    is_unary = len(operands) == 1
    if is_unary or larger > MAX_PARAMETERS:
        return _TermCount(larger, codes)

    notes += _notes_on_operator(node, n_left=left.n_terms)
    n_terms = _terms_from_operator(node, n_left=left.n_terms, n_right=right.n_terms)
    n_subsets = 2 ** len(codes) - 1  # each term is a set of the expressions
    return _TermCount(min(n_terms, n_subsets), codes)


def _terms_from_operator(node: ParseNode, *, n_left: int, n_right: int) -> int:
    """Bound the terms that a binary operator makes from those on its two sides."""
    match node.type:
        case "~":
            return max(n_left, n_right)
        case "-":
            return n_left
        case ":":
            return max(n_left, 1) * max(n_right, 1)
        case "*":
            return n_left + n_right + n_left * n_right
        case "**":  # every interaction, up to the order of the exponent
            exponent = str(node.args[-1].token.extra)
            power = int(exponent) if exponent.isdigit() else 0
            highest = min(power, n_left, _HIGHEST_ORDER_COUNTED)
            return sum(math.comb(n_left, order) for order in range(1, highest + 1))
    return n_left + n_right


def _notes_on_operator(node: ParseNode, *, n_left: int) -> list[str]:
    """Warn of a binary operator that does nothing, where the user meant it to."""
    right = node.args[-1]
    if node.type == "+" and right.type == "-" and right.args[-1].type == "ONE":
        return ["In a formula + -1 does nothing. Write - 1 to leave out the intercept."]
    if node.type == "**" and n_left == 1:
        return [
            "In a formula x**2 means x alone, not its square. Write I(x**2) for that."
        ]
    return []
