"""Our designs against patsy's own, at the fit and on new rows."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest

import logisticdisc as ld
from logisticdisc._data.new_rows import read_cases
from logisticdisc.exceptions import InputWarning
from tests.data.kinds import KINDS, close

KNOTS, LEVELS = [2.0, 3.5], ["c", "a", "b"]
FORMULAS = """
1
x + g + b
0 + g + x
g:h
0 + g:h
x:g
x * z * g
g * h * b
g / x
(x + z + h) ** 2 - x:z
h + g:h + x:b
C(w) + C(w):x
C(g, Treatment('b')) * x
C(g, Treatment(reference=2))
C(g, Sum) * C(h, Sum)
C(g, Sum('a'))
C(w, Poly) + C(g, Helmert)
0 + C(g, Diff)
C(C(g, Sum), levels=LEVELS)
C(g, levels=LEVELS)
C(g, [[1, 0], [0, 1], [3, 2]])
patsy.builtins.C(g, Sum)
grade + x:grade
I(grade > 'low') + I(g == 'a')
I(grade.cat.codes)
np.log(z) + I(x ** 2) + I(x * z) + np.exp(-z)
I(w // 2) + I(c % 4) + I(c & 1)
C(c // 5) + I(w.astype(str) == '1')
np.where(x > 0, x, 0) + np.where(z > 3, 'hi', 'lo')
np.column_stack([x, z]):h
pd.cut(z, [0, 2, 4, 99])
g.str.upper() + g.isin(['a']):x
Q('body mass') + np.log(Q("body mass")):h
center(x) * standardize(z)
scale(x, ddof=1) + standardize(z, center=False) + standardize(o, rescale=False)
I(center(x) ** 2) + center(center(z) * center(x))
center(np.column_stack([x, z]))
bs(x, df=5)
bs(x, 3) + bs(z, 4, None, 2)
0 + bs(x, df=5, include_intercept=True)
bs(z, knots=KNOTS, degree=1, lower_bound=0, upper_bound=30):h
bs(z, df=2, degree=0)
0 + cr(x, df=4)
cr(z, df=3, constraints='center') * h
0 + cr(z, knots=KNOTS)
cc(z, df=3, constraints='center')
te(cr(x, df=3), cr(z, df=3), constraints='center')
0 + te(cr(x, df=3), cc(z, df=2))
""".strip().splitlines()


@pytest.fixture(scope="module")
def data():
    data = KINDS["mixture"].data(k=2, n=240)
    return data.assign(
        h=np.where(data.o > 0, "u", "v"),
        b=data.c % 2 == 0,
        grade=pd.Categorical.from_codes(data.w - 1, ["low", "mid", "high"], True),
        **{"body mass": data.z + 20},
    )


def new_design(model, frame):
    return read_cases(model._study, frame).x


@pytest.mark.parametrize("terms", FORMULAS)
def test_the_design_is_patsys(data, terms):
    expected = patsy.dmatrix(terms, data)
    model = ld.MixtureLogit.from_formula(f"y ~ {terms}", data)
    assert model.exog_names == expected.design_info.column_names
    close(model.exog, expected, 1e-11)
    new = data[data.g != "a"][:9].assign(
        x=np.linspace(-1, 1, 9), z=np.linspace(1, 5, 9)
    )
    [expected] = patsy.build_design_matrices([expected.design_info], new)
    for source in (model, pickle.loads(pickle.dumps(model))):
        close(new_design(source, new), expected, 1e-11)
        close(new_design(source, new[:1]), expected[:1], 1e-11)


def test_a_transform_of_the_users_own_learns_and_is_reused(data):
    class Shift:
        def memorize_chunk(self, x):
            self.least = x.min()

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x - self.least

    names = {"shift": patsy.stateful_transform(Shift)}
    model = ld.MixtureLogit.from_formula("y ~ shift(x)", data, eval_env=names)
    close(new_design(model, {"x": 0.0}), [[1, -data.x.min()]])


def test_a_model_with_its_own_intercepts_codes_factors_as_if_it_had_one(data):
    for terms in ("g * x", "0 + g * x"):
        model = ld.OrdinalLogit.from_formula(f"y ~ {terms}", data)
        close(model.exog, patsy.dmatrix("g * x", data)[:, 1:])


def test_integers_do_not_overflow(data):
    small, large = (data.c + 100).astype(np.int8), data.c * 10**10
    model = ld.MixtureLogit.from_formula(
        "y ~ I(small ** 2) + I(large ** 2)", data.assign(small=small, large=large)
    )
    close(model.exog[:, 1:], np.column_stack([small, large]).astype(float) ** 2)


@pytest.mark.parametrize(
    "name", ["Sepal.Length", "\u00b5g", "âge", "C", "I", "id", "np"]
)
def test_a_column_may_have_an_awkward_name(data, name):
    formula = f"y ~ {name} + I({name} ** 2) + C(g)"
    model = ld.MixtureLogit.from_formula(formula, data.assign(**{name: data.x}))
    close(model.exog, patsy.dmatrix("x + I(x ** 2) + C(g)", data))


@pytest.mark.parametrize(
    "formula, message",
    [
        ("x + z", "one response"),
        ("y:w ~ x", "one response"),
        ("y ~ 0", "at least one term"),
        ("y ~ y + x", "none that is the response"),
        ("y ~ x +", "Cannot read"),
        ("y ~ np.log(z", "Cannot read"),
        ("y ~ `x`", "Cannot read"),
        ("y ~ x z", r"Join terms with \+"),
        ("y ~ .", "List them"),
        ("y ~ I(x^2)", r"I\(x\*\*2\)"),
        ("y ~ x + (1 | g)", "random effect"),
        ("y ~ age", "uses 'age'.*The columns are 'x'"),
        ("y ~ Q('no such')", "uses 'no such'"),
        ("y ~ np.log(id)", "uses 'id'"),
        ("y ~ log(z)", r"Write np\.log"),
        ("y ~ factor(w)", r"Write C\("),
        ("y ~ x + offset(o)", "Pass offset="),
        ("y ~ np.lg(z)", "Cannot evaluate 'np.lg"),
        ("y ~ I(x.mean())", "one value for each row"),
        ("y ~ C(g, Treatment('q'))", "level 'q' not found"),
        ("y ~ C(g, levels=['a', 'b'])", "leaves out 'c'"),
        ("y ~ bs(x, df=1)", "Cannot evaluate 'bs"),
    ],
)
def test_a_bad_formula_is_explained(data, formula, message):
    with pytest.raises(ValueError, match=message):
        ld.MixtureLogit.from_formula(formula, data)


@pytest.mark.parametrize("terms", ["x + x**2", "x + np.log(z) ** 2"])
def test_a_power_that_does_nothing_is_pointed_out(data, terms):
    with pytest.warns(InputWarning, match=r"Write I\(x\*\*2\)"):
        ld.MixtureLogit.from_formula(f"y ~ {terms}", data)
