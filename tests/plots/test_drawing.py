"""What the pictures show."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba

import jaxweb as jw
import toys
from jaxweb.plots import fields, style


@pytest.fixture(scope="module")
def headline():
    return jw.scan("fu", {"eps": [1, 3, 4.5], "D2": [0.35, 0.8]})


def legend_texts(figure):
    legends = [*figure.legends, *(axes.get_legend() for axes in figure.axes)]
    return [text.get_text().strip() for legend in legends if legend for text in legend.get_texts()]


def test_the_map_is_centred_on_zero_with_a_range_for_each_sign(headline):
    scan = headline.copy(deep=True)
    scan.status[2, 0], scan.lyapunov[2, 0] = jw.Status.BLOW_UP, np.nan
    figure = jw.plot(scan)
    axes, bar = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("ε", "D₂")
    low, high = bar.get_ylim()
    assert low < -0.2 < 0.01 < high < 0.03
    (damped, _, failed), (cycle, chaos, _) = [*axes.images, *axes.collections][0].get_array()
    np.testing.assert_array_equal(cycle, style.DIVERGING(0.5, bytes=True))
    assert damped[2] > damped[0]
    assert chaos[0] > chaos[2]
    np.testing.assert_allclose(failed / 255, to_rgba(style.FAILED))
    assert legend_texts(figure) == ["failed"]


@pytest.mark.parametrize(
    ("kind", "entries"),
    [
        ("regime", ["equilibrium", "periodic", "chaotic"]),
        ("survivors", ["s, x₁, x₂", "s, x₁", "s, x₂"]),
        ("period", ["equilibrium", "aperiodic"]),
        ("loops", ["1", "equilibrium", "aperiodic"]),
        ("status", ["ok"]),
    ],
)
def test_legends_list_what_is_there(headline, kind, entries):
    assert legend_texts(jw.plot(headline, kind)) == entries
    assert set(legend_texts(jw.plot(headline, kind, at={"D₂": 0.8}))) <= set(entries)


def test_an_orbit_diagram_stands_above_its_exponent():
    scan = jw.scan(
        toys.hopf, {"mu": [-1, 1, 4]}, measure=["lyapunov", "regime", "maxima"], samples=2
    )
    top, bottom = jw.plot(scan).axes
    np.testing.assert_allclose(top.lines[0].get_ydata(), [0, np.nan, 1, 1, 2, 2], atol=1e-6)
    assert (top.get_ylabel(), bottom.get_ylabel(), bottom.get_xlabel()) == (
        "maxima of x",
        "λ₁",
        "mu",
    )


def test_basins_name_their_attractors():
    scan = jw.scan("lorenz", {"x": [-3, 3], "y": [-1, 1]}, params={"rho": 2.5, "beta": 1.5})
    assert sorted(legend_texts(jw.plot(scan))) == [
        "equilibrium (-1.5, -1.5, 1.5): 50%",
        "equilibrium (1.5, 1.5, 1.5): 50%",
    ]


@pytest.mark.parametrize(
    "arguments",
    [
        {"over": {"r": [1]}},
        {"over": {"r": [1], "K": [2]}},
        {"over": {"r": [3, 1, 1], "K": np.geomspace(1, 100, 3), "x": [1, 2]}},
        {"over": {"r": [-1, 1], "K": [1, 2]}, "sweep": "r"},
        {"over": {"r": [-1, 1]}, "sweep": "r"},
        {"over": {"r": [-1, 1]}, "starts": 3},
        {"over": {}, "starts": 3},
        {"over": {"r": [1, 2], "K": [1, 2]}, "max_steps": 1},
        {"over": pd.DataFrame({"r": [2, 1, 3]})},
        {"over": pd.DataFrame({"r": [2, 1, 3], "K": [1, 2, 3]})},
    ],
)
def test_every_shape_of_scan_can_be_drawn(arguments):
    scan = jw.scan(toys.logistic, **arguments)
    for kind in (None, "survivors", "period", "final"):
        assert jw.plot(scan, kind).axes[0].has_data()


def test_a_run_as_series_and_as_a_portrait(tmp_path):
    run = jw.simulate("fu", 300, params={"eps": 1})
    assert [axes.get_ylabel() for axes in jw.plot(run).axes] == ["s", "x₁", "x₂", "ln density"]
    assert jw.plot(run, "phase", out=tmp_path / "a.pdf").axes[0].name == "3d"
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert jw.plot(run, "phase", variable=["x₂", "s"]).axes[0].get_xlabel() == "x₂"


def test_users_text_is_not_read_as_mathematics(headline, tmp_path):
    jw.plot(headline, title=r"$\nonsense{$ <b>", out=tmp_path / "a.svg")
    assert r"$\nonsense{$ &lt;b&gt;" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "regimes"}, "Did you mean 'regime'"),
        ({"kind": "orbit"}, "with the measure maxima"),
        ({"at": {"eps": 9}}, "runs from 1 to 4.5"),
        ({"at": {"eps": 1, "D2": 0.8}}, "single point"),
        ({"variable": "x"}, "Unknown state"),
        ({"out": "map.gif"}, "must end in"),
    ],
)
def test_bad_input(headline, arguments, message):
    with pytest.raises(jw.InputError, match=message):
        jw.plot(headline, **arguments)


def test_a_skeleton_shows_the_second_exponent_on_cycles():
    over = {"eps": [1, 3], "D2": [0.35, 0.8]}
    scan = jw.scan("fu", over, measure="lyapunov", exponents=2)
    rest, cycle, _, chaos = fields.skeleton(scan).values.values.ravel()
    assert np.isnan(rest)
    assert cycle == pytest.approx(-0.3645096, abs=1e-6)
    assert chaos == pytest.approx(0.0149, abs=0.008)
    assert legend_texts(jw.plot(scan, "skeleton")) == ["equilibrium"]
    with pytest.raises(jw.InputError, match="exponents=2"):
        jw.plot(scan.isel(exponent=[0]), "skeleton")


def test_a_long_legend_of_survivors_leaves_the_map_its_room():
    names = [f"Daphnia_species_{i}" for i in range(8)]
    web = jw.model(states=dict.fromkeys(names, 0.1), params={"a": 0, "b": 0}, positive=True)(
        lambda t, y, p: y * (p.a + p.b * np.cos(np.arange(8)) - y)
    )
    figure = jw.plot(jw.scan(web, {"a": np.linspace(0, 1, 9), "b": [-1.1, 1.1]}), "survivors")
    figure.draw_without_rendering()
    assert figure.axes[0].get_position().width > 0.55


@pytest.mark.parametrize("kind", ["final", "maxima"])
def test_both_ways_of_a_sweep_show(kind):
    scan = jw.scan(toys.hopf, {"mu": np.linspace(0.5, 1, 5)}, sweep="mu", measure="maxima")
    up, down = jw.plot(scan, kind).axes[0].lines[:2]
    assert up.get_markersize() > 2 * down.get_markersize()


def test_a_section_is_drawn_for_the_crossings_that_it_has():
    scan = jw.scan("lorenz", section={"z": 27}, samples=5000, duration=200)
    (dots,) = jw.plot(scan).axes[0].lines
    assert (dots.get_marker(), dots.get_markersize() > 3) == ("o", True)


def test_a_sensitivity_names_its_bifurcation_and_prints_its_bars():
    rest = jw.equilibria("lorenz", params={"rho": 0.5})[0]
    (pitchfork,) = jw.branch(rest, "rho", (0.5, 2)).bifurcations
    assert "pitchfork bifurcation in" in jw.plot(jw.sensitivity(pitchfork)).get_suptitle()
    rates = jw.sensitivity(rest, "eigenvalues", wrt="beta")  # the second is -beta
    (bar,) = jw.plot(rates, variable="eigenvalue 2").axes[0].patches
    assert bar.get_width() == pytest.approx(-8 / 3)
    assert "-2.67" in repr(rates).splitlines()[-1].split()
