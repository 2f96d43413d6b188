"""The columns of s() and tv(), the outcome Rate(), and what transforms learn from weighted rows."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import basis_spline
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import boxcox_pymc as bc
from boxcox_pymc.formula.allow_list import unlisted_code
from boxcox_pymc.formula.encoder import Encoder
from boxcox_pymc.formula.parsing import Formula
from boxcox_pymc.formula.quantiles import weighted_quantiles

from ..cohorts import seeds

TRIAL = bc.datasets.load_gbsg2()


def encoder(covariates, frame=TRIAL, weights=None, **options):
    formula = Formula.parse(f"Surv(time, event) ~ {covariates}").with_columns(frame)
    return Encoder(formula, frame, weights=weights, **options)


def design_of(covariates, frame=TRIAL, weights=None, **options):
    return encoder(covariates, frame, weights, **options).encode(frame)


def by_the_definition(x, k):
    """The trend and the block, step by step, on formulaic's B-splines."""
    knots = np.unique(np.quantile(x, np.linspace(0.005, 0.995, k)))
    low, high = x[x >= knots[0]].min(), x[x <= knots[-1]].max()
    splines = basis_spline(x.clip(low, high), knots=knots[1:-1], include_intercept=True)
    basis = np.column_stack(list(splines.values()))
    trend = basis @ np.arange(len(knots) + 2)
    block = basis @ np.linalg.pinv(np.diff(np.eye(len(knots) + 2), 2, axis=0))
    line = np.column_stack([np.ones(len(x)), trend])
    block -= line @ np.linalg.lstsq(line, block)[0]
    return np.column_stack([trend, block / np.sqrt((block**2).sum(axis=1).mean())])


@pytest.mark.parametrize(
    ("term", "x", "k"),
    [
        ("s(age)", TRIAL["age"], 8),
        ("s(nodes)", TRIAL["nodes"], 8),
        ("s(progesterone, k=20)", TRIAL["progesterone"], 20),
        ("s(np.log(size), k=4)", np.log(TRIAL["size"]), 4),
        ("s(center(age))", TRIAL["age"] - TRIAL["age"].mean(), 8),
    ],
)
def test_a_curve_has_the_columns_of_its_definition(term, x, k):
    expected = by_the_definition(x.to_numpy(float), k)
    assert_allclose(design_of(f"{term[:-1]}, ends='flat')"), expected, atol=1e-9)
    assert_allclose(design_of(term, flat_ends=True), expected, atol=1e-9)
    inside = (x >= np.quantile(x, 0.005)) & (x <= np.quantile(x, 0.995))
    assert_allclose(design_of(term)[inside], np.pad(expected, [(0, 0), (0, 2)])[inside], atol=1e-9)


def test_a_curve_goes_on_at_its_end_slope_along_a_logarithm():
    built = encoder("s(x)", pd.DataFrame({"x": np.arange(201.0)}))  # knots from 1 to 199, IQR 100
    for end, outward, tail in [(1, -1, -2), (199, 1, -1)]:
        within, at, beyond = built.encode(pd.DataFrame({"x": end + outward * np.r_[-1e-5, 0, 300]}))
        expected = at + (at - within) / 1e-5 * 100 * np.log(4)
        expected[tail] = np.log(4)
        assert_allclose(beyond, expected, rtol=1e-4, atol=1e-6)


def test_ordinary_columns_come_first():
    built = encoder("s(age, k=3) + tv(grade) + s(size, k=2) + tv(size, cuts=[365, 2 * 365.25])")
    assert built.names[: built.ordinary] == ["s(age)", "grade[T.II]", "grade[T.III]", "s(size)"]
    assert {term.name: (list(term.penalised), list(term.tails)) for term in built.terms} == {
        "s(age)": ([4, 5, 6], [7, 8]),
        "s(size)": ([9, 10], [11, 12]),
    }
    grade, size = built.drifts
    assert (grade.name, list(grade.columns), grade.cuts) == ("tv(grade)", [1, 2], None)
    assert (size.name, list(size.columns), list(size.cuts)) == ("tv(size)", [3], [365, 730.5])


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("age + tv(age)", "age"),
        ("tv(np.log(nodes)) + np.log( nodes )", "np.log(nodes)"),
        ("tv(C(grade, Sum))", "C(grade, Sum)"),
        ("tv(grade) + grade * age", "grade * age"),
        ("age + s(age)", "s(age)"),
        ("tv(`age`) + s(age)", "s(age)"),
        ("s(age) + age * hormonal", "s(age) + hormonal + age:hormonal"),
    ],
)
def test_a_covariate_enters_once(written, meant):
    ours, plain = encoder(written), encoder(meant)
    assert ours.names == plain.names
    assert_array_equal(ours.encode(TRIAL), plain.encode(TRIAL))


def test_columns_may_be_named_s_and_tv():
    frame = TRIAL.rename(columns={"age": "s", "size": "tv", "nodes": "n +"})
    ours = encoder("s(s) + tv(tv) + s:tv + tv(`n +`)", frame)
    assert_array_equal(ours.encode(frame), design_of("s(age) + size + age:size + nodes"))
    assert [list(drift.columns) for drift in ours.drifts] == [[1], [2]]


@pytest.mark.parametrize(("rows", "wrong"), [(60, 1), (60, 2), (len(TRIAL), 1), (len(TRIAL), 20)])
@pytest.mark.parametrize("term", ["s(age)", "age"])
def test_the_size_of_mistyped_values_does_not_matter_to_other_rows(term, rows, wrong):
    frame = TRIAL[:rows]
    mild, wild = (
        design_of(
            term, frame.assign(age=frame["age"].mask(frame.index < wrong, typed)), curves=True
        )
        for typed in (200, 1e15)
    )
    assert_allclose(wild[wrong:], mild[wrong:], atol=1e-12)
    assert np.abs(wild).max() < 2000


@pytest.mark.parametrize("x", [np.arange(600) % 3, np.maximum(np.arange(600) - 550, 0) ** 2])
def test_few_values_and_a_spike_at_zero_give_a_curve(x):
    trend, *block = design_of("s(x, ends='flat')", pd.DataFrame({"x": x})).T
    assert (np.diff(trend[np.argsort(x)]) >= 0).all()
    assert np.square(block).sum(axis=0).mean() == pytest.approx(1)
    assert_allclose(np.array(block) @ np.vander(trend, 2), 0, atol=1e-8)


@pytest.mark.parametrize(
    ("covariates", "advice"),
    [
        ("s(hormonal)", "three or more different values"),
        ("s(np.maximum(nodes, 37))", "outermost 1%"),
        ("s(grade)", "without s()"),
        ("s(C(nodes))", "without s()"),
        ("s(poly(age, 2))", "one number for each row"),
        *((f"s(age, {more})", "s(x, k=8)") for more in ["size", "5", "bs='cr'"]),
        *((f"s(age, k={k})", "whole number") for k in ["1", "4.5", "size", "True"]),
        *((f"tv(age, cuts={c})", "increasing") for c in ["[]", "[0]", "[9, 3]", "c(1)", "[1/0]"]),
        ("tv()", "tv(x, cuts=[365])"),
        ("tv(1)", "names no column"),
        ("tv(age + size)", "tv(a) + tv(b)"),
        ("s(age) * size", "s(age) + size + age:size"),
        ("s(age, by=nodes)", "s(age, by=C(nodes))"),
        ("s(age):hormonal:grade", "s(age) + z + age:z"),
        ("s(age, ends='open')", "ends='flat'"),
        ("hormonal:shrink(age + size)", "term of its own"),
        ("shrink(s(age) + size)", "outside shrink()"),
        ("age + shrink(age + size)", "in one place"),
        ("s(age) + shrink(age + size)", "in one place"),
        *((text, "'.' stands for terms") for text in ["s(.)", "tv(.)", "np.log(.)"]),
        ("shrink(age, size)", "shrink(a + b + c)"),
        ("age * (1 | grade)", "x + (1 | centre)"),
        ("age + 1 | grade", "x + (1 | centre)"),
        ("age + (1 | np.log(size))", "columns after the bar"),
        ("age + (0 | grade)", "is not understood"),
        ("age + (1 + hormonal | grade)", "~ hormonal + ..."),
        ("age + (1 | grade) + (age | grade)", "'1 | grade' twice"),
        ("tv(age):hormonal", "interaction"),
        ("tv(s(age))", "s(x) + tv(x)"),
        ("np.log(s(age))", "s(np.log(x))"),
        ("s(age) + s(age, k=4)", "s(age) twice"),
        ("tv(age) + tv(age, cuts=[9])", "tv(age) twice"),
    ],
)
def test_a_term_without_a_meaning_is_refused(covariates, advice):
    with pytest.raises(bc.DataError, match=re.escape(advice)):
        encoder(covariates)


@pytest.mark.parametrize(
    "covariates",
    [
        *(f"{name}(age, df=10**5)" for name in ["bs", "cr", "cc", "cs"]),
        *["bs(age, degree=10**4)", "poly(age, 10**6)", "hashed(age, 10**9)", "s(age, k=5000)"],
        *["(age + size)**50", "age**1000000000", "bs(age, df=900):bs(size, df=900)"],
        "C(age):C(size):C(nodes)",
        "age + (" + " * ".join(f"I(age > {k})" for k in range(30, 55)) + " | grade)",
        *(sign.join(f"C(age > {k})" for k in range(30, 55)) for sign in "*:"),
        "(" + " + ".join(f"I(age > {k})" for k in range(30, 70)) + ")**3",
        "shrink(" + " + ".join(f"x{k}" for k in range(3000)) + ")",
        "I(" + " + ".join(["age"] * 5000) + ")",
    ],
    ids=lambda text: text[:40],
)
def test_an_absurd_size_is_refused_before_it_is_built(covariates):
    with pytest.raises(bc.DataError, match="the limit is"):
        encoder(covariates)


@pytest.mark.parametrize(
    ("covariates", "bent"),
    [
        ("hormonal + grade + age + np.log(nodes) + center(size)", "age np.log(nodes) center(size)"),
        ("hormonal * age + tv(size)", "age size"),
        ("progesterone + I(progesterone > 0) + np.minimum(nodes, 9)", "progesterone"),
        ("age + I(age**2) + bs(size, df=4) + size + C(nodes) + hormonal:estrogen", ""),
        ("s(age) + age:hormonal + age + shrink(size + nodes)", ""),
    ],
)
def test_which_measurements_bend_unasked(covariates, bent):
    built, plain = encoder(covariates, curves=True), encoder(covariates)
    assert [built.names[k] for k in built.bent] == bent.split()
    assert built.names[: built.covariates] == plain.names[: plain.covariates]
    assert_array_equal(
        built.as_written(built.encode(TRIAL), TRIAL), plain.encode(TRIAL)[:, : plain.ordinary]
    )
    straight = np.setdiff1d(np.arange(built.ordinary), list(built.bent))
    assert_array_equal(built.encode(TRIAL)[:, straight], plain.encode(TRIAL)[:, straight])


@pytest.mark.parametrize("name", ["age", "progesterone"])
def test_a_measurement_bends_as_on_four_knots_and_reads_per_unit(name):
    ours, asked = design_of(name, curves=True), design_of(f"s({name}, k=4)")
    line = np.column_stack([np.ones(len(TRIAL)), asked[:, 0]])
    change = ours - np.pad(asked[:, 1:], [(0, 0), (1, 0)])
    assert_allclose(line @ np.linalg.lstsq(line, change)[0], change, atol=1e-8)
    inside = ~ours[:, -2:].any(axis=1)
    assert_allclose(
        np.polyfit(TRIAL[name][inside], ours[inside], 1),
        np.eye(2, ours.shape[1]) * [[1], [0]],
        0,
        1e-8,
    )


@pytest.mark.parametrize("zeros", [500, 700, 900])
def test_a_spike_at_zero_leaves_knots_for_the_other_values(zeros):
    frame = pd.DataFrame({"x": np.append(np.zeros(zeros), np.geomspace(0.1, 100, 1000 - zeros))})
    design = np.column_stack([np.ones(1000), design_of("x", frame, curves=True)])
    truth = np.log1p(frame["x"])
    assert np.std(truth - design @ np.linalg.lstsq(design, truth)[0]) < 0.03 * truth.std()


@pytest.mark.parametrize(
    "x",
    [
        np.append(np.zeros(50_000), np.linspace(1, 100, 300)),
        np.random.default_rng(0).lognormal(0, 1.3, 50_000),
    ],
    ids=["rare", "skewed"],
)
def test_a_curve_can_be_straight_through_the_top_of_a_large_cohort(x):
    design = design_of("x", pd.DataFrame({"x": x}), curves=True)
    design, top = np.column_stack([np.ones(len(x)), design]), np.argsort(x)[-200:-20]
    assert_allclose((design @ np.linalg.lstsq(design, x)[0])[top], x[top], rtol=0.05)


@pytest.mark.parametrize("covariates", ["hormonal * age", "s(age) + hormonal + age:hormonal"])
def test_a_mistyped_value_stays_near_in_a_product_with_its_curve(covariates):
    frame = TRIAL.assign(hormonal=TRIAL.index % 2, age=TRIAL["age"].mask(TRIAL.index == 1, 590))
    built = encoder(covariates, frame, curves=True)
    product = built.encode(frame)[:, [":" in name for name in built.names].index(True)]
    assert 90 < product[1] < 160
    assert_array_equal(product[2:], (frame["hormonal"] * frame["age"])[2:])


def test_a_group_far_above_the_rest_has_a_slope_of_its_own():
    x = np.append(np.linspace(10, 50, 4800), np.linspace(200, 600, 200))
    built = encoder("x", frame := pd.DataFrame({"x": x}), curves=True)
    design = np.column_stack([np.ones(len(x)), built.encode(frame)])
    assert_allclose((design @ np.linalg.lstsq(design, x)[0])[4800:], x[4800:], rtol=0.1)
    product = encoder("x * arm", frame := frame.assign(arm=frame.index % 2), curves=True)
    assert_array_equal(product.encode(frame)[:, product.names.index("x:arm")], x * frame["arm"])
    again = built.from_plain(built.formula, built.to_plain())
    assert_array_equal(again.encode(frame), design[:, 1:])


def test_a_measurement_that_is_nearly_always_zero_stays_straight():
    x = np.append(np.zeros(5000), np.arange(1, 13))
    assert_array_equal(design_of("x", pd.DataFrame({"x": x}), curves=True)[:, 0], x)


@pytest.mark.parametrize("written", ["s(age, by=grade)", "grade * s(age)", "s(age):grade"])
def test_each_further_level_has_a_difference_curve(written):
    built, shared = encoder(written), design_of("s(age)")
    names = ["s(age)", "s(age):grade[T.II]", "s(age):grade[T.III]"]
    assert [term.name for term in built.terms] == names
    assert built.names[: built.ordinary] == ["grade[T.II]", "grade[T.III]", *names]
    assert {"age", "grade"} in built.formula.columns_by_term
    for term, level in zip(built.terms[1:], ["II", "III"], strict=True):
        own, member = built.encode(TRIAL)[:, [*term.columns, *term.basis]], TRIAL["grade"] == level
        assert not own[~member].any()
        assert_allclose(np.ptp(own[member] - shared[member], axis=0), 0, atol=1e-12)


def test_two_numbers_are_two_levels():
    recoded = TRIAL.assign(hormonal=3 + 2 * TRIAL["hormonal"])
    ours, theirs = (design_of("s(age, by=hormonal)", own) for own in (TRIAL, recoded))
    assert_array_equal(ours[:, 1:], theirs[:, 1:])


@pytest.mark.parametrize(
    ("written", "ordinary", "shrunk"),
    [
        (".", ["age", "size", "n +"], []),
        (". - size", ["age", "n +"], []),
        (
            "np.log(age) * .",
            ["np.log(age)", "size", "n +", "np.log(age):size", "np.log(age):n +"],
            [],
        ),
        ("size + shrink(.)", ["size"], ["age", "n +"]),
        ("shrink(. - age) + (1 | size)", [], ["n +"]),
        (
            "shrink(age * size) + . + I(age > 50.)",
            ["n +", "I(age > 50.0)"],
            ["age", "size", "age:size"],
        ),
    ],
)
def test_the_dot_is_all_the_other_columns(written, ordinary, shrunk):
    built = encoder(
        written, TRIAL[["time", "event", "age", "size"]].assign(**{"n +": TRIAL["nodes"]})
    )
    assert (built.names[: built.ordinary], built.names[built.ordinary :]) == (ordinary, shrunk)
    assert [built.names[k] for term in built.terms for k in term.penalised] == shrunk


def test_group_terms():
    built = encoder("age + grade + (1 | a/b) + (age + grade || `c d`) + (0 + age | a) - 1")
    assert built.formula.factors_of_groups == {"a": ("a",), "a:b": ("a", "b"), "c d": ("c d",)}
    assert built.formula.covariate_columns == ["age", "grade"]
    assert [(own.name, own.column) for own in built.groups] == [
        *[("1 | a", None), ("1 | a:b", None), ("1 | c d", None), ("age | c d", 0)],
        *[("grade[T.II] | c d", 1), ("grade[T.III] | c d", 2), ("age | a", 0)],
    ]
    assert encoder("(1 | a)").names == []
    assert not encoder("I((age > 60) | (size > 30))").groups


def test_what_was_learnt_goes_through_json_and_holds_no_rows():
    terms = "C(nodes > 2, Sum) + grade * estrogen + s(size, by=hormonal) + tv(progesterone)"
    built = encoder(f"{LEARNERS} + {terms} + shrink(postmenopausal) + (grade | g)", curves=True)
    text = json.dumps(built.to_plain())
    restored = Encoder.from_plain(built.formula, json.loads(text))
    assert restored.names == built.names
    assert_array_equal(restored.encode(TRIAL[5:7]), built.encode(TRIAL[5:7]))
    assert restored.groups == built.groups
    assert json.dumps(restored.to_plain()) == text
    larger = encoder(built.formula.text.partition("~")[2], pd.concat([TRIAL] * 3), curves=True)
    assert len(json.dumps(larger.to_plain())) < 1.05 * len(text)


def test_the_allow_list_looks_inside_terms():
    assert not unlisted_code(Formula.parse("Rate(d, y) ~ s(np.log(x), k=5) + tv(z, cuts=[1])"))
    assert not unlisted_code(Formula.parse("Rate(d, y) ~ s(x, by=g) + shrink(a * b) + (a | c/d)"))
    assert unlisted_code(Formula.parse("Rate(d, y) ~ s(x, by=f(g)) + shrink(h(a))")) == [
        "f(g)",
        "h(a)",
    ]
    assert unlisted_code(Formula.parse("Rate(d, f(y)) ~ s(g(x)) + tv(h(z))")) == [
        "f(y)",
        "g(x)",
        "h(z)",
    ]


def test_tables_of_counts():
    plain, banded = (Formula.parse(f"Rate({own}d, y / 1000) ~ x") for own in ("", "a, b, "))
    assert (plain.times, plain.outcome_columns) == ([], ["d", "y"])
    assert [str(part) for part in banded.outcome] == ["a", "b", "d", "y / 1000"]
    with pytest.raises(bc.DataError, match=re.escape("Rate(start, stop, events, person_time)")):
        Formula.parse("Rate(b, d, y) ~ x")


LEARNERS = (
    "s(age) + bs(size, df=6) + bs(age, df=3, degree=1, upper_bound=60, extrapolation='clip') "
    "+ cr(age, df=3, constraints='center') + cc(size, df=3, constraints='center') + poly(nodes, 3) "
    "+ center(age) + scale(size) + scale(age, center=False) + standardize(np.log(nodes)) "
    "+ scale(center(age) ** 2) + poly(size, 2, raw=True) + bs(nodes, knots=[3])"
)


@settings(max_examples=3)
@given(seeds)
def test_a_weight_counts_as_that_many_rows(seed):
    rng = np.random.default_rng(seed)
    frame = TRIAL.sample(40, random_state=rng)
    counts = rng.geometric(0.05, len(frame))
    repeated = encoder(LEARNERS, frame.iloc[np.repeat(np.arange(len(frame)), counts)])
    assert_allclose(design_of(LEARNERS, frame, counts * 1.0), repeated.encode(frame), atol=1e-8)


def test_a_light_row_among_heavy_ones_is_learned_from():
    frame, weights = pd.DataFrame({"x": np.append(np.arange(99.0), 1e12)}), np.full(100, 1e10)
    weights[-1] = 1
    built = encoder("center(x) + bs(x, df=4)", frame, weights)
    assert built.encode(frame)[0, 0] == pytest.approx(-(49 * 99e10 + 1e12) / (99e10 + 1))


def test_equal_shares_are_no_weights():
    shares = np.full(len(TRIAL), 1 / len(TRIAL))
    assert_allclose(design_of(LEARNERS, weights=shares), design_of(LEARNERS), atol=1e-8)


@given(seeds)
def test_weighted_quantiles_are_numpys(seed):
    rng = np.random.default_rng(seed)
    values, counts, shares = rng.normal(size=9).round(), rng.integers(1, 5, 9), rng.random(5)
    expected = np.quantile(np.repeat(values, counts), [0, *shares, 1])
    ours = weighted_quantiles(values, counts, np.array([0, *shares, 1]))
    assert_allclose(ours, expected, atol=1e-6)
