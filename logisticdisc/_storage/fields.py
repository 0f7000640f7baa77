"""The names under which a saved fit holds the fields of our private classes.

Files depend on these names, not on the classes. If an attribute is renamed, write
``saved_name="new_attribute"`` here. To add, remove or redefine a saved name is to change
the format: `migrations` must then convert older states.
"""

from collections.abc import Mapping

from logisticdisc._typing import State


def _names(same: str, **renamed: str) -> dict[str, str]:
    """Map saved names to attributes.

    ``same`` lists, with spaces between, the names that are spelt alike in both. Each of
    ``renamed`` is ``saved_name="attribute"``.
    """
    return {name: name for name in same.split()} | renamed


_DESIGN = "names terms variables n_nonparallel n_scale"
_PARTS = {
    "study": _names(
        "response classes counts design n_rows n_missing n_weightless weights offset "
        "labelled notes"
    ),
    "column design": _names(
        f"{_DESIGN} sources width named",
    ),
    "formula design": _names(
        f"{_DESIGN} formula environment responses factors levels products omitted",
    ),
    "term": _names("name factors columns"),
    "factor": _names("code columns required states rowwise dtypes version_1"),
    "rows": _names("x y weights offset columns"),
    "coded": _names("dense places factors"),
    "dummies": _names("columns codes values"),
    "basis": _names("constant centre matrix unit"),
    "logit fit": _names(
        "theta llf method converged iterations penalty cov_estimator constraints "
        "separation multipliers crossed recursion updates baseline overlap cautions",
        covariance="cov_uncorrected",
        covariance_fixed_totals="cov_fixed_totals",
        peak="max_objective",
        n_free="free",
    ),
    "separation": _names("complete direction undetermined scale rays"),
    "recursion": _names("passes shuffled distance steps path"),
    "updates": _names("counts batches missing remembered"),
    "bordered covariance": _names("loadings main beside"),
    "normal": _names("counts centres rests pooled separate equal"),
    "symptoms": _names("counts present absent pseudocount names"),
    "variables": _names("names named labelled n_missing n_weightless"),
    "points": _names("names values weights penalty bounds"),
    "density": _names("curve scores warnings"),
    "density preparation": _names("steps spread_points outliers"),
    "frequencies": _names("weights"),
    "posterior": _names("study regressors basis theta reference sampling priors"),
    "regressors": _names("continuous patterns ends"),
    "joint": _names("places patterns weights discrete seed"),
    "integrals": _names("masses mass_errors undefined rates rate_errors"),
}


def pack(part: str, source: object, **plain: object) -> State:
    """Give the state of an object: its attributes, under their saved names.

    Parameters
    ----------
    part : str
        Which of the lists above it follows.
    source : object
        The object.
    **plain
        Plain values to save in place of attributes that are objects themselves, by the
        attribute's name.
    """
    return {
        saved_name: plain[attribute]
        if attribute in plain
        else getattr(source, attribute)
        for saved_name, attribute in _PARTS[part].items()
    }


def unpack(part: str, state: Mapping[str, object], **rebuilt: object) -> State:
    """Undo `pack`, giving the keyword arguments of the object's constructor.

    ``rebuilt`` are the attributes that are objects themselves, already restored.
    """
    attributes = _PARTS[part]
    mismatched = set(state).symmetric_difference(attributes)
    if mismatched:
        raise ValueError(f"its {part} lacks, or should not have, {sorted(mismatched)}")
    saved = {
        attribute: state[saved_name] for saved_name, attribute in attributes.items()
    }
    return saved | rebuilt
