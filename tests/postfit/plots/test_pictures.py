import numpy as np
import patsy
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import special

import logisticdisc as ld
from tests.postfit.prediction.fits import clinic, esoph, fitted, model_of


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_net_benefit_follows_its_definition_at_the_priors():
    res, data, ax = esoph(), ld.datasets.load("esoph"), Figure().subplots()
    cuts, case = np.array([0.0005, 0.002, 0.004]), (data.status == "case").to_numpy()
    res.plot_decision_curve(thresholds=cuts, ax=ax)
    weights = data.n.to_numpy() * np.where(case, 0.001 / 200, 0.999 / 775)
    gains = weights[:, None] * np.where(case[:, None], 1, -cuts / (1 - cuts))
    treated = res.predict(data)["case"].to_numpy()[:, None] >= cuts
    own, everyone, nobody = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose(own, (gains * treated).sum(axis=0))
    np.testing.assert_allclose(everyone, gains.sum(axis=0))
    assert set(nobody) == {0}
    for wrong in ([0.1], [0.1, 1], [10, 20], [0.1, np.nan]):
        with pytest.raises(ValueError, match="two or more risks"):
            res.plot_decision_curve(thresholds=wrong, ax=ax)


def test_the_smooth_curve_is_a_spline_regression_and_the_histogram_is_of_the_risks():
    new, ax = clinic(301, seed=1), Figure().subplots()
    rule = ld.LogisticRule({"Intercept": 0.4, "x": 1.0, "z": 0.3}, ["no", "yes"])
    rule.plot_calibration(new, outcome="ill", ax=ax)
    score = rule.predict(new, which="linear")["yes"]
    low, *inner, high = np.quantile(
        score, [0.05, 0.35, 0.65, 0.95], method="inverted_cdf"
    )
    across, up = ax.lines[1].get_data()
    both = np.append(score, special.logit(across))
    basis = patsy.cr(both, knots=inner, lower_bound=low, upper_bound=high)
    fit = sm.Logit((new.ill == "yes").to_numpy(float), basis[:301]).fit(disp=0)
    np.testing.assert_allclose(up, fit.predict(basis[301:]), rtol=1e-6)
    outline = ax.collections[1].get_paths()[0].vertices
    counts = np.histogram(special.expit(score), 50, (0, outline[:, 0].max()))[0]
    assert set((outline[:, 1] / outline[:, 1].max() * counts.max()).round(6)) == {
        0,
        *counts,
    }


@pytest.mark.slow
def test_clusters_of_copies_do_not_narrow_the_groups_intervals():
    data = clinic(120)
    copies = data.loc[data.index.repeat(4)].rename_axis("id").reset_index()
    model, widths = model_of("binary", copies), []
    for res in (
        model.fit(cov_type="cluster", cov_kwds={"groups": "id"}),
        model_of("binary", data).fit(),
    ):
        res.plot_calibration(groups=3, ax=(ax := Figure().subplots()))
        widths.append(
            np.ptp(np.array(ax.collections[0].get_segments())[..., 1], axis=1)
        )
    np.testing.assert_allclose(*widths, rtol=0.06)


@pytest.mark.parametrize(
    "name", ["plot_roc", "plot_calibration", "plot_decision_curve"]
)
@pytest.mark.slow
def test_each_call_gets_a_colour_and_a_name(name):
    ax = Figure().subplots()
    for kind, label in [("binary", "$a$"), ("conditional", None), ("symptoms", None)]:
        getattr(fitted(kind), name)(label=label, ax=ax)
    names = legend(ax)[:3]
    assert len(set(legend(ax))) == len(legend(ax)) == 3 + 2 * ("decision" in name)
    assert names[0].startswith(r"\$a\$") and names[2].startswith("yes (")
    assert (
        len({line.get_color() for line in ax.lines if line.get_label() in names}) == 3
    )
