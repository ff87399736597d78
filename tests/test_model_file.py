"""Model files: checks, changes and round trips."""

import pickle

import pytest
from scipy import stats

import wearline as wl
from helpers import HOT_SPOT, hot_spot, quick_hot_spot
from wearline.io.settings import parse_assignment


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tilte": "x"}, "unknown key 'tilte'; did you mean 'title'"),
        (
            {"parameters.stres_shape": 1},
            "parameters: unknown key 'stres_shape'; did you mean 'stress_shape'",
        ),
        ({"stress_scale.sd": -0.2}, "parameters.stress_scale: sd is -0.2"),
        ({"stress_scale.sdd": 1}, "parameters.stress_scale: unknown key 'sdd'; did you mean 'sd'"),
        (
            {"stress_scale.distribution": None},
            "stress_scale: the table needs a key such as distribution",
        ),
        ({"paris_log_coefficient.sd": -1}, "parameters.paris_log_coefficient.sd: the value is -1"),
        ({"paris_log_coefficient.slop": 1}, "did you mean 'slope'"),
        ({"inspection.sizing_sd": -1}, "inspection.sizing_sd: the value is -1"),
        ({"parameters.growth_noise": {"cov": -1, "over": 1}}, "growth_noise.cov"),
        ({"critical_size": None}, "parameters.critical_size is missing"),
        ({"critical_size": "big"}, "critical_size: the value is 'big'"),
        ({"critical_size": True}, "must be a number"),
        ({"critical_size": float("nan")}, "must be finite"),
        ({"critical_size": 0.1}, "initial_size must be below critical_size"),
        ({"stress_shape": None}, "either stress_range, or both"),
        ({"stress_scale": stats.norm(1, 1)}, "stress_scale: .*use a positive one"),
        ({"parameters.geometry": {"type": "centre-crack"}}, "width is needed"),
        ({"parameters.geometry": {"type": "centre-crack", "width": 80}}, "half of geometry.width"),
        (
            {"inspection.detection.curve": "step"},
            "inspection.detection.curve is 'step'.*log-logistic",
        ),
        ({"inspection.detection.curve": "log-logistic"}, "shape is needed"),
        ({"time": 5}, "time: 5 must be a table"),
        ({"time.end": -1}, "time.end"),
        ({"time.end.year": 1}, "cannot set time.end.year"),
        ({"grid.crack_sise": 80}, "did you mean 'crack_size'"),
        ({"grid.crack_size": 1}, "grid.crack_size is 1"),
        ({"model": "fatige"}, "did you mean 'fatigue'"),
        ({"format": 2}, "format is 2"),
        ({"time.end": 0, "stress_shape": 0}, "time.end.*\n.*stress_shape"),
    ],
)
def test_bad_keys_are_named(changes, message):
    with pytest.raises(wl.InputError, match=message):
        hot_spot(**changes)


def test_a_normal_stress_is_cut_at_zero_with_a_warning():
    with pytest.warns(wl.WearlineWarning, match="stress_scale must be above 0, so the 3.2e-05"):
        quick_hot_spot(stress_scale=stats.norm(1.6, 0.4)).assess()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a=1", 1),
        ("a = 2.5e3", 2500),
        ("a=word", "word"),
        ("a={b=1}", {"b": 1}),
        ('a="x=1"', "x=1"),
    ],
)
def test_assignments(text, value):
    assert parse_assignment(text) == ("a", value)


def test_a_model_built_in_python_saves_and_pickles(tmp_path):
    model = quick_hot_spot(initial_size=stats.weibull_min(1.2, scale=0.8))
    model.save(tmp_path / "model.toml")
    marked = b"\xef\xbb\xbf" + (tmp_path / "model.toml").read_bytes().replace(b"\n", b"\r\n")
    (tmp_path / "windows.toml").write_bytes(marked)
    expected = model.assess().reliability
    for other in (wl.load(tmp_path / "windows.toml"), pickle.loads(pickle.dumps(model))):
        assert other.assess().reliability.equals(expected)


def test_a_model_is_not_changed_through_its_settings():
    model = wl.Model(HOT_SPOT)
    model.settings["time"]["end"] = 5
    model.with_settings({"time.end": 6})
    assert model.settings["time"]["end"] == HOT_SPOT["time"]["end"] == 100


def test_file_errors_name_the_file(tmp_path):
    with pytest.raises(wl.InputError, match=r"absent\.toml: No such file"):
        wl.load(tmp_path / "absent.toml")
    (tmp_path / "model.toml").write_text('model = "fatigue"\n[time\n')
    with pytest.raises(wl.InputError, match=r"model\.toml: this is not valid TOML.*line 2"):
        wl.load(tmp_path / "model.toml")
