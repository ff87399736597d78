"""The grammar of formulas, the tracing of functions, and models that are given as formulas."""

import math
import pickle
import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import wearline as wl
from compare import assert_allclose
from helpers import linear_model, series, table
from plates import frozen
from wearline import _core
from wearline.modeling.formulas import _UFUNCS, Formula, Symbol, UntraceableError, evaluated, traced

SIZES = np.concatenate([np.geomspace(1e-300, 1e300, 121), np.geomspace(1e-3, 800, 997)])
SPECIAL = np.array([0, 0.5, -0.5, 1, -1, 2, -2, 3, -3, 709.7, 1e300, np.inf, -np.inf, np.nan])
VALUES = np.concatenate([SIZES, -SIZES, SPECIAL])
UNARY = {
    name: getattr(np, name)
    for name in ("abs", "cos", "exp", "expm1", "floor", "log", "log10", "log1p", "sin", "sqrt")
}
UNARY |= {"tan": np.tan, "tanh": np.tanh, "erf": special.erf, "erfc": special.erfc}
UNARY |= {"normal_cdf": special.ndtr, "log_normal_cdf": special.log_ndtr}
UNARY |= {"gamma": special.gamma, "log_gamma": special.gammaln}
BINARY = {"a + b": np.add, "a - b": np.subtract, "a * b": np.multiply, "a / b": np.divide}
BINARY |= {"a ^ b": np.power, "a ** b": np.power, "min(a, b)": np.minimum, "max(a, b)": np.maximum}
BINARY |= {"a < b": np.less, "a <= b": np.less_equal, "a > b": np.greater}
BINARY |= {"a >= b": np.greater_equal, "where(a, b, 7)": lambda a, b: np.where(a, b, 7)}


@pytest.fixture(params=_core.simd_levels())
def level(request, monkeypatch):
    monkeypatch.setenv("WEARLINE_SIMD", request.param)


def assert_as_numpy(found, function, *given, atol=1e-300):
    with np.errstate(all="ignore"):
        expected = np.asarray(function(*given), dtype=float)
    found, expected, *given = np.broadcast_arrays(found, expected, *given)
    wrong = ~np.isclose(found, expected, rtol=1e-11, atol=atol, equal_nan=True)
    assert np.stack([*given, found, expected], axis=-1)[wrong].tolist() == []


def test_no_function_is_left_untested():
    assert {*_core.expression_functions()} == {*UNARY, "min", "max", "where"}


@pytest.mark.usefixtures("level")
@pytest.mark.parametrize("name", UNARY)
def test_functions_equal_numpys(name):
    values = VALUES[~(VALUES < 0)] if "gamma" in name else VALUES
    # These are differences of numbers near 1.
    atol = 1e-13 if name in ("erf", "log_gamma") else 1e-300
    assert_as_numpy(Formula(f"{name}(x)")(x=values), UNARY[name], values, atol=atol)


@pytest.mark.usefixtures("level")
@pytest.mark.parametrize("text", BINARY)
def test_operators_equal_numpys(text):
    values = np.append(SPECIAL, VALUES[::53])
    assert_as_numpy(
        Formula(text)(a=values[:, None], b=values), BINARY[text], values[:, None], values
    )
    # An operand that is a number may take a shorter way.
    for number in (0, 0.5, -0.5, 1, -1, 1.5, 2, -2, 3, 4):
        finite = values[np.isfinite(values)]
        left, right = (Formula(re.sub(rf"\b{name}\b", f"({number})", text)) for name in "ab")
        assert_as_numpy(left(b=finite), BINARY[text], float(number), finite)
        assert_as_numpy(right(a=finite), BINARY[text], finite, float(number))


@pytest.mark.parametrize(
    ("text", "expected"),
    {
        "2 + 3 * 4": 14,
        "-2^2": -4,
        "(-2)^2": 4,
        "2^3^2": 512,
        "2**-1 * 4": 2,
        "8 / 4 / 2": 1,
        "8 - 4 - 2": 2,
        "2 * 3^2": 18,
        "1 + 1 < 3 - 2": 0,
        "2 - -+3": 5,
        "\t.5e1 +\n2.": 7,
        "min(4, 2, 3, 5) + max(1, 7, 2)": 9,
        "cos(pi)": -1,
        "where(0, log(-1), 3)": 3,
    }.items(),
)
def test_precedence(text, expected):
    assert Formula(text)() == pytest.approx(expected, abs=1e-12)


def test_limits_on_size_and_depth():
    assert Formula("(" * 39 + "x" + ")" * 39)(x=2) == 2
    assert Formula("+".join("x" * 1000))(x=2) == 2000
    for text in ("(" * 40 + "x" + ")" * 40, "-" * 1999 + "x", "x^" * 900 + "x", "abs(" * 400):
        with pytest.raises(wl.InputError, match="more than 40 deep"):
            Formula(text)
    with pytest.raises(wl.InputError, match="2001 characters, and the most is 2000"):
        Formula("+".join("x" * 1001))
    long = "+".join("x" * 800)
    with pytest.raises(wl.InputError, match="over 2000 operations"):
        Formula(long, {"x": Formula(long, {"x": Formula(long)})})


def random_text(draw, depth):
    """Python reads it too. Only some operands have parentheses, so precedence matters."""
    kind = draw.randrange(8) if depth else None
    if kind is None:
        return draw.choice(["x", "y", "x", "y", "pi", "0.", "1.", "2.", "0.5", "3e0"])
    first, second = (random_text(draw, draw.randrange(depth)) for _ in range(2))
    return [
        f"{first} {draw.choice('+-')} {second}",
        f"{first}{draw.choice('*/')}{second}",
        f"({first}) {draw.choice('+-*/')} ({second})",
        f"-{first}",
        f"{first} ** {draw.choice(['2', '3', '-1', '0.5', 'x', '0', '1'])}",
        f"{draw.choice(['exp', 'log', 'sqrt', 'abs', 'tanh', 'erfc'])}({first})",
        f"{draw.choice(['min', 'max'])}({first}, {second})",
        f"where({first} {draw.choice(['<', '>='])} 0.7654321, {second}, y)",
    ][kind]


def test_random_formulas_equal_pythons_arithmetic():
    draw, compared = random.Random(0), 0
    known = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "tanh", "erfc", "pi")}
    known["where"] = lambda test, one, other: one if test else other
    known["abs"] = math.fabs
    for _ in range(1500):
        text, values = random_text(draw, 6), {"x": draw.uniform(0.1, 2), "y": draw.uniform(-2, 2)}
        found = Formula(text)(**values)
        try:
            expected = float(eval(text, known | values))
        except (ArithmeticError, ValueError, TypeError):
            continue
        compared += 1
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-11), (text, values)
    assert compared > 1000


def test_damaged_text_is_read_or_refused_and_nothing_else():
    draw, refused = random.Random(1), 0
    letters = [*"()+-*/^<>=,.eE019xy_ '\"[]{}:;#%\\?\0\n", "é", "\ud800", "1e999", "min(", "if"]
    for turn in range(6000):
        text = [*random_text(draw, 4)] if turn % 3 else draw.choices(letters, k=draw.randrange(12))
        at = draw.randint(0, len(text))
        text[at : at + draw.randrange(3)] = draw.choices(letters, k=draw.randrange(3))
        try:
            formula = Formula("".join(text))
        except wl.InputError:
            refused += 1
        else:
            assert formula(**dict.fromkeys(formula.names, np.ones(3))).shape in ((), (3,))
    assert 3000 < refused < 5800


@pytest.mark.parametrize(
    ("text", "words"),
    {
        "__import__('math')": "'__import__' is no function",
        "x.real": "at character 2, but has '.'",
        "x[0]": "at character 2",
        "lambda: 1": "at character 7",
        "x if x else 1": "needs an operator",
        "1 < x < 2": "at character 7",
        "x == 1": "at character 3",
        "None": "cannot name a variable",
        "": "ends where it needs a number",
        "(x": "ends where it needs ')'",
        "2 \N{MINUS SIGN} x": "not plain ASCII",
        "1e999": "from 1e-308 to 1e308",
        "min(x)": "takes 2 or more arguments",
        "exp(x, 2)": "takes 1 argument",
    }.items(),
)
def test_what_is_not_in_the_grammar_is_refused(text, words):
    with pytest.raises(wl.InputError, match=re.escape(words)):
        Formula(text)


@pytest.mark.parametrize("name", _UFUNCS)
def test_each_ufunc_is_traced(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    a = np.array([-2.5, -1, 0, 0.3, 1, 2, 7.7])[:, None]
    a = a > 0 if name.startswith(("bitwise", "invert")) else abs(a) if "gamma" in name else a
    given = dict(zip("ab"[: ufunc.nin], (a, a.T), strict=False))
    found = traced(lambda **known: ufunc(*known.values()), {key: Symbol(key) for key in given})
    assert_as_numpy(evaluated(found, given), ufunc, *given.values(), atol=1e-13)


def in_place(x):
    kept = x.copy()
    x *= 2
    return np.where(x > 1, np.clip(x, 0, 3), kept.clip(max=0.2)) + np.ones_like(x)


def test_array_functions_and_operators_in_place_are_traced():
    x, symbol = np.linspace(-1, 3, 17), Symbol("x")
    assert_allclose(evaluated(traced(in_place, {"x": symbol}), {"x": x}), in_place(x.copy()))
    assert evaluated(symbol.expression, {"x": 3}) == 3


@pytest.mark.parametrize(
    "same",
    [
        lambda x: np.interp(x, [-9, 9], [-9, 9]),
        lambda x: x if np.all(x < 9) else 0 * x,
        lambda x: np.sinh(np.arcsinh(x)),
        lambda x: np.asarray(x, dtype=float),
    ],
)
def test_a_function_that_cannot_be_traced_gives_the_same_answer(same):
    with pytest.raises(UntraceableError):
        traced(same, {"x": Symbol("x")})
    model = linear_model(growth=lambda depth, dt, rate: depth + same(rate) * dt)
    times = np.arange(18, 31)
    assert_pf(
        model.assess(),
        times,
        stats.norm.sf(7, 2 + 0.2 * times, np.hypot(0.2, 0.02 * times)),
        slack=0.03,
    )


def assert_pf(result, times, expected, basis="prior", slack=0.01):
    found = series(result.reliability, basis, "beta")[times]
    assert_allclose(found, stats.norm.isf(expected), atol=slack)


def test_carbonation_equals_the_reference(cases):
    result = wl.load(cases / "carbonation.toml").assess(table((20, "front", 16)))
    assert_pf(result, [25, 50, 100], [0.03841, 0.16754, 0.44133], slack=0.003)
    assert_pf(result, [25, 50, 100], [0.00819, 0.17193, 0.83877], "smoothed", 0.003)


K = wl.distribution("lognormal", mean=0.1, cov=0.3)
GROWING = {
    "model": "formula",
    "time": {"end": 30},
    "parameters": {"k": {"distribution": "lognormal", "mean": 0.1, "cov": 0.3}},
    "growth": {"state": "loss", "unit": "mm", "rate": "k"},
    "failure": {"limit": 4.0},
    "inspection": {"loss_sd": 0.2},
}
#: The same, with no state.
CLOSED = {key: value for key, value in GROWING.items() if key != "growth"}
CLOSED |= {"quantities": {"loss": "k * time"}, "failure": {"margin": "4 - loss"}}
MARGIN = {"failure": {"margin": "4 - loss"}}
both_forms = pytest.mark.parametrize("form", [GROWING, CLOSED], ids=["growing", "closed"])
FOUND = table((10, "loss", 1.3), (15.5, "loss", 2.1))


def weighed(likelihood, time):
    """Return the probability that k * time passes 4, given a likelihood of k."""
    k = np.linspace(1e-4, 0.8, 40001)
    below = integrate.cumulative_trapezoid(K.pdf(k) * likelihood(k), k, initial=0)
    return 1 - np.interp(4 / np.asarray(time), k, below / below[-1])


def read(k):
    return stats.norm.pdf(1.3, 10 * k, 0.2) * stats.norm.pdf(2.1, 15.5 * k, 0.2)


@pytest.mark.parametrize("failure", [{}, MARGIN], ids=["limit", "margin"])
def test_a_gamma_process(failure):
    growth = {"state": "loss", "rate": 0.1, "noise": {"cov": 1.0, "over": 1}}
    result = wl.Model(GROWING | {"parameters": {}, "growth": growth} | failure).assess()
    assert_pf(result, [20, 25, 30], [1.7630e-4, 4.4827e-3, 4.3229e-2])


@pytest.mark.parametrize("method", ["exact", "grid"])
@pytest.mark.parametrize("failure", [{}, MARGIN], ids=["limit", "margin"])
@pytest.mark.parametrize(
    ("rate", "initial", "critical"),
    [
        ("k * loss", 0.5, lambda time: np.log(8) / time),
        ("k * sqrt(loss)", 1.0, lambda time: 2 / time),
        ("k * (5 - loss)", 0.0, lambda time: np.log(5) / time),
        ("k * time / 5", 0.0, lambda time: 40 / time**2),
        ("k * loss * time / 10", 0.5, lambda time: 20 * np.log(8) / time**2),
        ("3 * k * (time > 5.5)", 0.0, lambda time: 4 / 3 / (time - 5.5)),
    ],
)
def test_rates_equal_their_closed_forms(rate, initial, critical, failure, method):
    model = wl.Model(GROWING | failure | {"time": {"end": 20}})
    result = model.with_settings({"growth.rate": rate, "growth.initial": initial}).assess(
        method=method
    )
    times = np.array([13, 16, 20])
    assert_pf(result, times, K.sf(critical(times)), slack=0.01 if method == "exact" else 0.05)


def test_a_failure_lasts_though_the_state_falls_again():
    model = wl.Model(GROWING).with_settings({"growth.rate": "k * (15 - time) / 5"})
    assert_pf(model.assess(), [15, 20, 30], K.sf(4 / 22.5))


def test_growth_without_bound_fails_at_its_limit():
    model = wl.Model(GROWING).with_settings({"growth.rate": "k * loss^2", "growth.initial": 0.5})
    times = np.array([8, 15, 30])
    assert_pf(model.assess(), times, K.sf(1.75 / times))


@both_forms
def test_readings_and_detection_curves(form):
    curves = {"detection": "1 - exp(-loss / 2)", "curves": {"visual": "normal_cdf(loss - 2)"}}
    model = wl.Model(form | {"inspection": curves | {"loss_sd": 0.2, "loss_bias": 0.1}})
    result = model.assess(table((8, "detection", "no"), (12, "visual", "yes"), (14, "loss", 2)))

    def likelihood(k):
        return np.exp(-4 * k) * special.ndtr(12 * k - 2) * stats.norm.pdf(2, 14 * k + 0.1, 0.2)

    assert_pf(result, [23, 30], weighed(likelihood, [23, 30]), "smoothed")
    evidence = integrate.quad(lambda k: K.pdf(k) * likelihood(k), 0, 0.4, points=[0.13])[0]
    assert result.log_evidence == pytest.approx(np.log(evidence), abs=0.002)


@both_forms
@pytest.mark.parametrize("renewed", [[], ["k"]])
def test_a_repair_starts_again_and_renews_what_is_listed(form, renewed):
    model = wl.Model(form | {"time": {"end": 46}, "renewed": renewed})
    result = model.assess(pd.concat([FOUND, table((16, "repair", "yes"))]))
    expected = weighed(np.ones_like if renewed else read, [24, 30])
    assert_pf(result, [40, 46], expected, "smoothed")


def test_a_rates_time_starts_again_at_a_repair():
    model = wl.Model(GROWING).with_settings({"growth.rate": "k * time / 5"})
    result = model.assess(table((9.5, "repair", "yes")))
    assert_pf(result, [24, 30], K.sf(40 / np.array([14.5, 20.5]) ** 2), "smoothed")


@pytest.mark.parametrize(
    ("form", "changes", "words"),
    [
        (CLOSED, {"quantities.loss": "kk * time"}, "quantities.loss.*'kk'"),
        (CLOSED, {"quantities.loss": "k * (time"}, r"quantities.loss.*needs '\)'"),
        (CLOSED, {"quantities.loss": ["k"]}, "must be a formula in quotes"),
        (CLOSED, {"quantities.loss": "k * _clock"}, "quantities.loss"),
        (CLOSED, {"quantities": {"loss": "later", "later": "time"}}, "list it before this one"),
        (CLOSED, {"quantities.loss": "log(k - 0.1) * time"}, "loss.*look for a division by 0"),
        (CLOSED, {"quantities.loss": "sqrt(time - 1)"}, "loss.*time.*look for a division by 0"),
        (CLOSED, {"quantities.k": "time"}, "'k'"),
        (CLOSED, {"parameters.time": 2}, "'time'"),
        (CLOSED, {"parameters.exp": 2}, "'exp' is taken"),
        (CLOSED, {"failure": {"limit": 4}}, "give a margin instead"),
        (CLOSED, {"failure.limit": 4}, "either margin"),
        (CLOSED, {"inspection.los_sd": 1}, "los_sd.*loss_sd"),
        (CLOSED, {"inspection.loss_sd": -1}, "gauge of loss"),
        (CLOSED, {"inspection.detection": "loss"}, "detection"),
        (CLOSED, {"inspection.curves": {"loss": "0.5"}}, "name is taken"),
        (CLOSED, {"renewed": ["q"]}, "'q'"),
        (CLOSED, {"units": {"q": "mm"}}, "units.*'q'"),
        (CLOSED, {"grid": {"q": 10}}, "'q'"),
        (GROWING, {"quantities": {"late": "loss * time"}}, "only the rate may use time"),
        (GROWING, {"growth.rate": "sqrt(k - 0.1)"}, "growth.rate.*look for a division by 0"),
        (GROWING, {"growth.state": "k"}, "'k'"),
        (GROWING, {"growth.initial": 5}, "limit"),
        (GROWING, {"failure.limit": "4 + loss"}, "failure.limit.*'loss'"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(form, changes, words):
    with pytest.raises(wl.InputError, match=f"(?s){words}") as caught:
        wl.Model(form).with_settings(changes).assess()
    assert str(caught.value).count("_clock") <= str(changes).count("_clock")


@pytest.mark.parametrize("method", ["exact", "grid"])
def test_a_margin_need_not_change_with_time(method):
    normal = {"distribution": "normal", "sd": 0.5}
    model = wl.Model(
        CLOSED | {"parameters": {"k": normal | {"mean": 2}, "c": normal | {"mean": 4}}}
    )
    model = model.with_settings({"quantities.loss": "k", "failure.margin": "c - loss"})
    assert_pf(model.assess(method=method), [0, 30], stats.norm.sf(2 / np.sqrt(0.5)))


def test_a_parameter_that_has_a_gauge_can_be_made_certain():
    model, times = wl.example("formula")[0].with_settings({"cover": 25.0}), np.array([30, 80])
    k = frozen(model.settings["parameters"]["k"])
    assert_pf(model.assess(), times, k.sf(25 / np.sqrt(times)))


def test_a_formula_that_is_undefined_at_one_time_names_it():
    model = wl.Model(CLOSED).with_settings({"quantities.loss": "k * time + 1 / (time - 7)"})
    with pytest.raises(wl.InputError, match=r"'loss' gave inf at .*time = 7"):
        model.assess(method="particles", particles=200)


def assert_no_clock(result, folder, report):
    result.save(folder, report=report)
    for path in folder.iterdir():
        assert re.findall(".{0,60}_clock.{0,40}", path.read_text()) == [], path.name
    assert "_clock" not in result._repr_html_()


@both_forms
@pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
@pytest.mark.parametrize("method", ["exact", "grid", "particles"])
def test_each_method_is_right_and_hides_the_clock(form, method, tmp_path):
    result = wl.Model(form).assess(FOUND, method=method, check=True)
    assert_pf(result, [27, 30], weighed(read, [27, 30]), "smoothed", 0.05)
    assert {*result.condition["quantity"]} == {"loss"}
    assert_no_clock(result, tmp_path, form is CLOSED and method == "exact")


@both_forms
def test_a_series_system(form, tmp_path):
    result = wl.Model(form | {"system": {"components": 3, "type": "series"}}).assess()
    times = np.array([20, 25, 30])
    found, expected = (
        series(result.reliability, "prior", "pf", component="system"),
        1 - K.cdf(4 / times) ** 3,
    )
    # With a margin, a system takes particles.
    error = np.sqrt(expected / result.grid["particles"]) if result.errors else 0.005 * expected
    assert (abs(found[times] - expected) < 3 * error).all()
    assert_no_clock(result, tmp_path, False)


@both_forms
def test_a_plan_acts_before_the_target_is_lost(form, tmp_path):
    asked = {
        "target": {"kind": "cumulative", "pf": 0.01},
        "techniques": {"gauging": {"gauge": "loss"}},
    }
    plan = wl.Model(form | {"plan": asked}).plan(FOUND)
    times = np.arange(16, 31)
    last = times[weighed(read, times) < 0.01].max()
    assert last - 1 <= plan.work["time"].item() <= last + 1
    assert_no_clock(plan, tmp_path, form is CLOSED)


@both_forms
def test_a_fit_finds_the_scatter_of_precise_readings(form):
    speeds = K.ppf((np.arange(30) + 0.5) / 30) * 1.2
    found = pd.DataFrame({"asset": range(30), "time": 10, "quantity": "loss", "value": 10 * speeds})
    fit = wl.Model(form).fit(found.assign(sd=0.01), free=["k.mean", "k.cov"])
    logs, fitted = np.log(speeds), fit.model.settings["parameters"]["k"]
    expected = np.exp(logs.mean() + logs.var() / 2), np.sqrt(np.expm1(logs.var()))
    assert_allclose([fitted["mean"], fitted["cov"]], expected, rtol=0.005)


@pytest.mark.parametrize(
    "form", [CLOSED, GROWING | {"growth": {"state": "loss", "rate": "k * exp(-loss / 9)"}}]
)
def test_a_model_survives_pickling(form):
    model = wl.Model(form)
    result = model.assess(FOUND)
    assert pickle.loads(pickle.dumps(model)).assess(FOUND).reliability.equals(result.reliability)
    assert pickle.loads(pickle.dumps(Formula("a * x", {"a": Formula("x + 1")})))(x=2) == 6


def test_commands_and_their_errors_hide_the_clock(command):
    wl.Model(CLOSED).save("model.toml")
    FOUND.to_csv("good.csv", index=False)
    FOUND.assign(quantity="lost").to_csv("bad.csv", index=False)
    Path("assets.csv").write_text("asset,q\na,1\n")
    for arguments, fails in [
        (("run", "model.toml", "--inspections", "good.csv", "--check", "--no-report"), False),
        (("run", "model.toml", "--inspections", "bad.csv"), True),
        (("run", "model.toml", "--assets", "assets.csv", "--set", "grid.q=3"), True),
        (("plan", "model.toml"), True),
        (("fit", "model.toml", "--inspections", "good.csv", "--free", "q"), True),
    ]:
        status, out, error = command(*arguments)
        assert bool(status) == fails, error
        assert "_clock" not in out + error


def test_a_file_of_dotted_keys_keeps_its_meaning_and_comments(tmp_path):
    (tmp_path / "given.toml").write_text(f"# Remember this.{CARBONATION}")
    model = wl.load(
        tmp_path / "given.toml",
        {"fit.result": {"log_evidence": -3.0, "standard_errors": {"k.mean": 1.0}}},
    )
    model.save(tmp_path / "saved.toml")
    assert wl.load(tmp_path / "saved.toml").settings == model.settings
    assert "# Remember this." in (tmp_path / "saved.toml").read_text()


LASERS = """
model = "formula"
time = { end = 4000, step = 250, unit = "hour" }
parameters.speed = { distribution = "lognormal", mean = 0.0022, cov = 0.25 }
growth = { state = "increase", unit = "%", rate = "speed", noise = { cov = 0.4, over = 250 } }
failure.limit = 10
inspection.increase_sd = 0.05
records.columns = { asset = "unit", time = "hours" }
fit.free = ["speed.mean", "speed.cov", "growth.noise.cov"]
"""
CARBONATION = """
model = "formula"
time = { end = 2, step = 0.1 }
units.co2 = "%"
quantities.front = { formula = "k * sqrt(co2 * time)", unit = "mm" }
failure.margin = "30 - front"
inspection.front_sd = 1.0
fit.free = ["k.mean", "k.cov", "inspection.front_sd"]
parameters = { k = { distribution = "lognormal", mean = 8.0, cov = 0.5 }, co2 = 0.04 }
[records]
columns.asset = ["Ref", "binder type", "w/b [-]", "CO2 [%]"]
columns.time = "exposure time [year]"
columns.front = "carbonation depth [mm]"
parameters.co2 = "CO2 [%]"
where."crack type" = "no crack"
ignore = ["Mix type", "crack width [mm]", "crack depth [mm]", "RH [%]", "DOI"]
"""


def fitted_and_run(command, text, path):
    Path("model.toml").write_text(text)
    for job in ("fit model.toml --out fitted.toml", "run fitted.toml --no-report"):
        status, _, error = command(*job.split(), "--inspections", str(path))
        assert status == 0, error
    return wl.Result.load("out"), pd.read_csv(path)


def test_lasers_are_fitted_and_run(command, cases):
    result, data = fitted_and_run(command, LASERS, cases.parent / "data" / "lasers.csv")
    paths = data.pivot_table("increase", "hours", "unit")
    last, steps = paths.iloc[-1], paths.diff()
    assert result.model["parameters"]["speed"]["mean"] == pytest.approx(last.mean() / 4000, 0.02)
    scatter = np.sqrt(((steps.var() - 2 * 0.05**2) / steps.mean() ** 2).mean())
    assert result.model["growth"]["noise"]["cov"] == pytest.approx(scatter, 0.1)
    failed = result.ranking.query("status == 'failed'")["asset"].astype(float)
    assert {*failed} == {*last.index[last > 10]}


def test_carbonation_depths_are_fitted_and_run(command, cases):
    result, data = fitted_and_run(command, CARBONATION, cases.parent / "data" / "carbonation.csv")
    prior = frozen(result.model["parameters"]["k"])
    sd, k, evidence = result.model["inspection"]["front_sd"], np.linspace(0.01, 60, 6000), 0
    mixes = data[data["crack type"] == "no crack"].groupby(
        ["Ref", "binder type", "w/b [-]", "CO2 [%]"]
    )
    for _, mix in mixes:
        fronts = np.outer(k, np.sqrt(mix["CO2 [%]"] * mix["exposure time [year]"]))
        likelihood = stats.norm.pdf(mix["carbonation depth [mm]"], fronts, sd).prod(axis=1)
        evidence += np.log(np.trapezoid(prior.pdf(k) * likelihood, k))
    assert len(result.ranking) == len(mixes)
    assert result.log_evidence == pytest.approx(evidence, abs=0.01)


def settling(margin, **more):
    spread = {"distribution": "lognormal", "cov": 0.25}
    return wl.Model(
        {
            "model": "formula",
            "time": {"end": 50},
            "parameters": {"final": {**spread, "mean": 120}, "allowed": {**spread, "mean": 190}},
            "quantities": {"settled": "final * (1 - exp(-time / 15))"},
            "failure": {"margin": margin},
            **more,
        }
    )


@pytest.mark.parametrize(
    "margin",
    [
        "allowed > settled",
        "settled < 5000",
        "where(settled < allowed, 1000, -1)",
        "max(allowed - settled, 0)",
        "(settled < allowed) * (settled < 250)",
        "floor((allowed - settled) / 50) + 0.5",
    ],
)
def test_a_margin_that_jumps_or_is_flat_at_zero_is_refused(margin):
    with pytest.raises(wl.InputError, match="must say how far failure is"):
        settling(margin)


def test_a_margin_may_jump_in_time_and_have_kinks():
    found = settling("min(allowed - settled - 20 * (time > 10), 150)").assess().reliability
    final, allowed = stats.lognorm(np.log1p(0.25**2) ** 0.5).ppf(
        stats.qmc.Sobol(2, seed=0).random(2**16).T
    ) / np.hypot(1, 0.25)
    expected = np.mean(190 * allowed - 120 * final * -np.expm1(-50 / 15) < 20)
    assert found["pf"].iloc[-1] == pytest.approx(expected, rel=0.01)


def test_a_reversed_margin_and_a_state_that_never_grows_are_warned_of():
    with pytest.warns(wl.WearlineWarning, match="failed from the start"):
        settling("settled - allowed").assess()
    stuck = {"growth": {"state": "wear", "rate": "final * sqrt(wear)"}, "quantities": {}}
    with pytest.warns(wl.WearlineWarning, match="never grows"):
        settling("allowed - wear", **stuck).assess()


@pytest.mark.parametrize(
    ("margin", "advice"),
    [
        ("np.exp(final)", "name alone"),
        ("1 if final > 2 else 0", "where"),
        ("1 < final < 5", "for a range"),
        ("ln(final)", "is log"),
        ("final^0,5", "with a point"),
        ("final / time", "time starts at 0"),
    ],
)
def test_habits_from_other_languages_get_advice(margin, advice):
    with pytest.raises(wl.InputError, match=advice):
        settling(margin)
