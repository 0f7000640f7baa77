"""Each public member that statsmodels' base classes offer is right, or refuses."""

import io

import numpy as np
import pytest
from scipy import stats
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

from tests.data.kinds import KINDS, close, every, same_fit
from tests.samples import derivative


def public(base):
    return {name for name in dir(base) if not name.startswith("_")}


class Checks:
    """A method for each member. One that statsmodels adds fails until it has one."""

    def __init__(self, kind):
        self.kind, self.data = kind, kind.data()
        self.results = kind.fit(self.data)
        self.model, self.params = self.results.model, self.results.params
        self.names, self.logit = list(self.params.index), "Logit" in kind.model.__name__
        self.cov = self.results.cov_params().to_numpy()
        self.errors = np.sqrt(np.diag(self.cov))

    def chi_square(self, rows):
        effect = rows @ self.params.to_numpy()
        return effect @ np.linalg.solve(rows @ self.cov @ rows.T, effect)


class ModelChecks(Checks):
    def endog_names(self):
        assert self.model.endog_names == "y"

    def exog_names(self):
        close(self.model.exog[:, self.model.exog_names.index("x")], self.data.x)

    def fit(self):
        same_fit(self.model.fit(), self.results)
        with pytest.raises(TypeError, match="no_such"):
            self.model.fit(no_such=1)

    def from_formula(self):
        with pytest.raises(TypeError, match="weights"):
            self.kind.build(self.data, weights="w")

    def initialize(self):
        self.model.initialize()
        same_fit(self.model.fit(), self.results)

    def loglike(self):
        close(self.model.loglike(self.params), self.results.llf)

    def score(self):
        point = self.params + self.errors / 9
        close(
            self.model.score(point), derivative(self.model.loglike, point, 1e-6), 1e-5
        )

    def hessian(self):
        point = self.params + self.errors / 9
        close(
            self.model.hessian(point), derivative(self.model.score, point, 1e-6), 1e-5
        )

    def information(self):
        close(self.model.information(self.params), -self.model.hessian(self.params))

    def predict(self):
        close(self.model.predict(self.params, self.data), self.results.predict())


class ResultsChecks(Checks):
    def bse(self):
        close(self.results.bse, self.errors)

    def tvalues(self):
        close(self.results.tvalues, self.params / self.errors)

    def pvalues(self):
        close(self.results.pvalues, 2 * stats.norm.sf(abs(self.params / self.errors)))

    def use_t(self):
        assert not self.results.use_t
        other = self.model.fit()
        other.use_t = True
        close(other.pvalues, 2 * stats.t.sf(abs(other.tvalues), other.df_resid))

    def conf_int(self):
        limits = stats.norm.interval(0.9, self.params, self.errors)
        close(self.results.conf_int(alpha=0.1), np.transpose(limits))

    def cov_params(self):
        rows, results = np.arange(2.0 * len(self.names)).reshape(2, -1), self.results
        close(results.cov_params(r_matrix=rows), rows @ self.cov @ rows.T)
        close(results.cov_params(column=[0, 2]), self.cov[:3:2, :3:2])
        close(results.cov_params(scale=2), 2 * self.cov)
        if self.logit and "priors" not in self.kind.options:
            close(self.cov, np.linalg.inv(-self.model.hessian(self.params)))

    def normalized_cov_params(self):
        close(self.results.normalized_cov_params * self.results.scale, self.cov)

    def llf(self):
        if self.logit:
            own = self.results.predict(priors=np.bincount(self.data.y) / 150).to_numpy()
            close(self.results.llf, np.log(own[np.arange(150), self.data.y]).sum())
        assert self.results.llnull < self.results.llf < 0

    def t_test(self):
        test = self.results.t_test(f"{self.names[1]} = {self.names[-1]} + 1")
        spread = np.sqrt(self.cov[1, 1] + self.cov[-1, -1] - 2 * self.cov[1, -1])
        close(test.tvalue, [(self.params.iloc[1] - self.params.iloc[-1] - 1) / spread])
        assert test.summary_frame().shape == (1, 6) and "c0" in str(test)

    def wald_test(self):
        rows = np.eye(len(self.names))[[1, -1]]
        test = self.results.wald_test(rows)
        close(test.pvalue, stats.chi2.sf(self.chi_square(rows), 2))
        close(test.statistic, self.chi_square(rows))

    def f_test(self):
        rows = np.eye(len(self.names))[[1, -1]]
        test, ratio = self.results.f_test(rows), self.chi_square(rows) / 2
        close(test.fvalue, ratio)
        close(test.pvalue, stats.f.sf(ratio, 2, self.results.df_resid))

    def wald_test_terms(self):
        rows = np.eye(len(self.names))[[name.endswith("x") for name in self.names]]
        rows = rows if self.logit else np.diff(rows, axis=0)  # equal class means
        row = self.results.wald_test_terms().table.loc["x"]
        close(row[["statistic", "df_constraint"]], [self.chi_square(rows), len(rows)])

    def t_test_pairwise(self):
        if not self.logit:
            with pytest.raises(ValueError, match="class means"):
                self.results.t_test_pairwise("g")
            return
        b, c = (self.params.filter(like=f"g[T.{at}]").to_numpy() for at in "bc")
        table = self.results.t_test_pairwise("g").result_frame
        close(table.coef, np.column_stack([b, c, c - b]).ravel())

    def predict(self):
        close(self.results.predict(self.data), self.results.fittedvalues)
        design = self.model.exog
        close(self.results.predict(design, transform=False), self.results.fittedvalues)

    def summary(self):
        text = str(self.results.summary())
        assert all(name in text for name in self.names)
        assert f"{self.params.iloc[1]:.4f}" in text
        close(self.results.summary2().tables[1]["Coef."], self.params)

    def initialize(self):
        with pytest.raises(ValueError, match="cannot be re-initialized"):
            self.results.initialize(self.model, 0 * self.params)

    def save(self):
        self.results.save(file := io.BytesIO())
        same_fit(type(self.results).load(io.BytesIO(file.getvalue())), self.results)

    load = save

    def remove_data(self):
        light = self.model.fit()
        light.remove_data()
        close(light.predict(self.data), self.results.predict())
        with pytest.raises(ValueError, match="no longer holds"):
            light.predict()


@every
@pytest.mark.parametrize(
    "base, checks",
    [(LikelihoodModel, ModelChecks), (LikelihoodModelResults, ResultsChecks)],
    ids=["model", "results"],
)
def test_every_inherited_member(kind, base, checks):
    walk = checks(kind)
    assert isinstance(walk.model if base is LikelihoodModel else walk.results, base)
    for name in sorted(public(base)):
        getattr(walk, name)()


@every
def test_no_attribute_fails_obscurely_with_or_without_data(kind):
    results = kind.fit(kind.data())
    for _ in range(2):
        for owner in (results, results.model):
            for name in public(owner):
                try:
                    getattr(owner, name)
                except AttributeError as error:  # which lets hasattr() tell the family
                    assert name == "scores" and "stereotype" in str(error)
                except ValueError as error:
                    assert type(error) is ValueError and str(error).endswith("."), name
        results.remove_data()


def test_summary_col_sets_fits_side_by_side():
    fits = [kind.fit(kind.data(k=2)) for kind in KINDS.values()]
    info = {"N": lambda fit: str(fit.nobs)}
    table = summary_col(fits, model_names=list(KINDS), info_dict=info).tables[0]
    assert table.loc["N"].tolist() == ["150"] * 5
    for name, fit in zip(KINDS, fits, strict=True):
        row = table.index.get_loc(fit.params.index[1])
        cells = [f"{fit.params.iloc[1]:.4f}", f"({fit.bse.iloc[1]:.4f})"]
        assert table[name].iloc[row : row + 2].tolist() == cells
    assert "y I" in str(summary_col(fits, stars=True))
