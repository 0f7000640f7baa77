"""The bar in a formula, which is "or" to Python and a random effect to R's lme4.

``(1 | g)`` and ``(1 + x | g)`` can only be random effects. A bare ``x | g`` could be
either, so the values of its sides decide. Inside a call, as in ``I(x | g)``, a bar is
always Python's.
"""

import ast
import re
from collections.abc import Sequence

import numpy as np

from logisticdisc._data.formula.values import Values, is_missing
from logisticdisc._data.labels import Labels

_REMEDY = (
    "For clustered rows use fit(cov_type='cluster', cov_kwds={'groups': ...}), or "
    "compare within the groups by MatchedLogit with sets=."
)

_QUOTED = re.compile(r"""("[^"]*"|'[^']*')""")
# Brackets with none inside them, and the name of any function that they call.
_INNERMOST = re.compile(r"(?P<called>\w+\s*)?\((?P<inside>[^()]*)\)")
_INTERCEPT_TERM = re.compile(r"(^|[-+])\s*[01]\s*($|[-+])")


def refuse_random_effects(text: str) -> None:
    """Refuse a bar that is doubled, or that has an intercept's 1 or 0 before it.

    patsy would read ``(1 + x | g)`` as two terms, so this looks at the text. Each pair
    of brackets is blanked out once it has been read, from the inside outwards.
    """
    if "|" not in text:
        return
    remaining = _QUOTED.sub(lambda match: "_" * len(match.group()), text)
    found: list[range] = []
    while match := _INNERMOST.search(remaining):
        span = range(*match.span())
        if match["called"]:  # all that it holds is Python
            found = [each for each in found if each.start not in span]
        elif _is_random_effect(match["inside"]):
            found.append(span)
        remaining = remaining[: span.start] + "_" * len(span) + remaining[span.stop :]
    if found:
        raise random_effect_error(text[found[0].start : found[0].stop])


def random_effect_error(written: str) -> ValueError:
    """Give the refusal of a term that can only be a random effect."""
    return ValueError(
        f"{written} is a random effect, which these models do not have. {_REMEDY}"
    )


def _is_random_effect(inside_brackets: str) -> bool:
    before, bar, after = inside_brackets.partition("|")
    return bool(bar) and (after.startswith("|") or bool(_INTERCEPT_TERM.search(before)))


def sides_of_bar(code: str) -> list[str]:
    """Give the expressions that bare bars join, as x and g in ``x | g``; else none."""
    if "|" not in code:
        return []
    source = code.strip()
    node = ast.parse(source, mode="eval").body
    sides: list[ast.expr] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        sides.append(node.right)
        node = node.left
    return [ast.unparse(side) for side in [node, *sides]] if sides else []


def check_bare_bar(code: str, sides: Sequence[Values]) -> list[str]:
    """Accept ``x | g`` of booleans, warn of it for 0 and 1, and refuse anything else."""
    present = [side[~is_missing(side)] for side in sides if not is_missing(side).all()]
    not_boolean = [side for side in present if not _is_boolean(side)]
    if not not_boolean:
        return []
    if all(map(_is_zero_or_one, not_boolean)):
        return [
            f"({code}) is fitted as a logical 'or', and not as a random effect, which "
            f"these models do not have. If 'or' is meant, write I({code}). {_REMEDY}"
        ]
    raise ValueError(
        f"({code}) looks like a random effect, which these models do not have. {_REMEDY} "
        f"If Python's | is meant, write I({code})."
    )


def _is_boolean(values: Values) -> bool:
    return isinstance(values, Labels) and values.levels.dtype.kind == "b"


def _is_zero_or_one(values: Values) -> bool:
    return not isinstance(values, Labels) and bool(np.isin(values, [0, 1]).all())
