"""Conditional logistic regression, for matched case-control studies."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Self

from logisticdisc._base.model import Source, array_source, formula_source
from logisticdisc._data.options import checks_keywords
from logisticdisc._data.study import Reader, Request, Sample, Study
from logisticdisc._parts.sampling import MatchedSets
from logisticdisc._parts.sampling.matched_terms import implied_terms
from logisticdisc._typing import Data, PerRow
from logisticdisc.logistic.model import UnorderedLogit, multinomial_family
from logisticdisc.logistic.results import LogisticResults


class MatchedResults(LogisticResults):
    """A fitted :class:`MatchedLogit`.

    It has the coefficients, tests, profiles and odds ratios of the other logit models,
    and ``predict(which="linear")``. Conditioning on the sets removes the intercept, so
    whatever needs a risk, such as allocation, raises a ValueError that says so.
    """

    _kind = "MatchedResults"

    @property
    def _title(self) -> str:
        return "Conditional logistic regression for matched sets"


class MatchedLogit(UnorderedLogit[MatchedResults]):
    """Conditional logistic regression for matched sets, of any size and ratio.

    The model is ``log P(s|x) / P(reference|x) = a_set + x'b_s``. The exact conditional
    likelihood removes each set's intercept (Breslow and Day, 1980). Sets with one class
    only, and columns that are constant within every set, are dropped. What was matched on
    can still modify an effect: if it is sex, ``e + e:sex`` and ``e * sex`` are one model.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The class of each row. With several kinds of case, each has its own slopes.
    exog : array_like or DataFrame, shape (n, p)
        The design. Any constant column is dropped.
    sets : array_like
        A label for each row's matched set. The rows may come in any order.
    reference : label, optional
        The controls' class; by default the first.
    freq_weights : array_like, optional
        How many identical people of its set each row stands for.
    offset : array_like, optional
        Added to every log odds against the reference.
    missing : {"raise", "drop"}, optional
        What to do with rows that have a missing value. The default is "drop" with a
        formula, else "raise". A missing set label is an error unless "drop" is given.

    Notes
    -----
    With two classes, let ``r_i = exp(x_i'b + o_i)`` for a row with offset o. Given that
    a set has m cases, the probability that they are the rows observed is::

        product of r_i over the cases / sum of that product over all choices of m rows

    The set's intercept cancels, and the fit maximises the product of these terms over the
    sets. With several kinds of case, the sum runs over every way to share out the set's
    classes among its rows. The sum is exact: nothing is approximated for ties.

    References
    ----------
    Breslow, N. E. and Day, N. E. (1980). *Statistical Methods in Cancer Research,
    Volume 1: The Analysis of Case-Control Studies*. IARC, Lyon.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> infert = ld.datasets.load("infert")
    >>> res = ld.MatchedLogit.from_formula(
    ...     "case ~ spontaneous + induced", infert, sets="stratum"
    ... ).fit()
    >>> res.odds_ratios()["odds_ratio"].round(2).to_dict()
    {'spontaneous': 7.29, 'induced': 4.09}
    """

    _kind = "MatchedLogit"
    _results = MatchedResults

    @checks_keywords
    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        sets: PerRow = None,
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> None:
        self._setup(
            array_source(endog, exog),
            sets=sets,
            reference=reference,
            freq_weights=freq_weights,
            offset=offset,
            missing=missing,
        )

    @classmethod
    @checks_keywords
    def from_formula(
        cls,
        formula: str,
        data: Data,
        subset: PerRow = None,
        *,
        eval_env: int | Mapping[str, object] = 0,
        progress: bool = True,
        sets: PerRow = None,
        reference: Hashable | None = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        missing: str | None = None,
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            Such as ``"case ~ smoker + bmi"``, in patsy's language. It runs as code.
        data : DataFrame
            Or a dict of columns, a Polars frame, an Arrow table, or a Dask DataFrame
            in which each set lies within one partition.
        subset : array_like or str, optional
            The rows to use: a mask, the name of a column that holds one, or index labels.
        eval_env : int or mapping
            Where the formula's other names are: so many calls up, or in a mapping.
        progress : bool
            Whether passes over a Dask frame show a bar.
        sets, reference, freq_weights, offset, missing
            The options of :class:`MatchedLogit`. A per-row input may be a column's name.

        Returns
        -------
        MatchedLogit
            Ready to :meth:`fit`.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> infert = ld.datasets.load("infert")
        >>> ld.MatchedLogit.from_formula("case ~ induced", infert, sets="stratum")
        <MatchedLogit: case ~ induced>
        """
        return cls._from_source(
            formula_source(formula, data, subset=subset, eval_env=eval_env),
            progress=progress,
            sets=sets,
            reference=reference,
            freq_weights=freq_weights,
            offset=offset,
            missing=missing,
        )

    def _setup(
        self,
        source: Source,
        *,
        sets: PerRow,
        reference: Hashable | None,
        freq_weights: PerRow,
        offset: PerRow,
        missing: str | None,
    ) -> None:
        request = Request(
            freq_weights=freq_weights,
            offset=offset,
            missing=missing,
            own_intercept=True,
        )
        self._read(
            source,
            request,
            sampling=MatchedSets.of(sets, drops_unlabelled=missing == "drop"),
            build_family=partial(multinomial_family, reference),
        )

    def _open(self, source: Source, request: Request) -> tuple[Reader, Study, Sample]:
        """Read the formula with any terms that the matching implies."""

        def source_with(terms: list[str]) -> Reader:
            return source(replace(request, implied_terms=terms))

        reader, study, sample = super()._open(source, request)
        terms = implied_terms(study, sample, lambda terms: source_with(terms).read())
        if not terms:
            return reader, study, sample
        reader = source_with(terms)
        return reader, *reader.read()
