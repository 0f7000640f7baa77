"""From a sampling design back to the keywords of a model's constructor."""

import pandas as pd

from logisticdisc._numerics.blocks import Block
from logisticdisc._parts.sampling import MatchedSets, Sampling, SeparateSamples
from logisticdisc._typing import Array


def design_keywords(sampling: Sampling, block: Block) -> dict[str, object]:
    """Give the keywords that state a design for the rows used, with all labels as codes."""
    if isinstance(sampling, MatchedSets):
        return {"sets": block.columns["sets"].copy()}
    if type(sampling) is SeparateSamples:
        return _of_separate_samples(sampling, block)
    if not sampling.to_state():  # its name says all
        return {}
    raise ValueError(
        f"A model with {sampling.name!r} sampling cannot be built again from its arrays, "
        "which do not describe the whole design. Build it from the data."
    )


def _of_separate_samples(sampling: SeparateSamples, block: Block) -> dict[str, object]:
    strata = block.columns.get("strata")

    def by_class(values: Array) -> list[float] | pd.DataFrame:
        return values[0].tolist() if strata is None else pd.DataFrame(values, copy=True)

    keywords: dict[str, object] = {} if strata is None else {"strata": strata.copy()}
    if sampling.counts is not None:
        keywords["prior_counts"] = by_class(sampling.counts)
    elif sampling.priors is not None:
        keywords["priors"] = by_class(sampling.priors)
    elif sampling.deliberate:
        keywords["priors"] = "sample"
    return keywords
