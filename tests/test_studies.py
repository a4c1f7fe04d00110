"""Coarse runs of the studies. Their key values are published, or computed with SciPy."""

from importlib import import_module

import pytest

from reporting import Report

# For each script: the lines that differ from the source, and values that it does not give.
EXPECTED = {
    "fu_1991": (
        ["survivors at ε = 0.06"],
        {
            "the interior Hopf point at K = 2, ε": 0.0769315731,
            "the bistable wedge at D₂ = 0.2555, ε": [0.0239393203, 0.0894827038],
            "its period and largest multiplier": [13.467578840, 1.02532610],
            "its derivatives by ε and D₂": [0.197679291628, -1],
        },
    ),
    "hsu_ruan_yang_2014": (
        [],
        {"the Hopf point at d₁ = 0.4, δ": 0.5192810583, "period doublings, β": [0.1549715936]},
    ),
    "hsu_klausmeier_lin": ([], {"its Hopf point at m = μ = 1.5, R₀": 4.4357816692}),
    "mcconill_1992": (
        ["eigenvalues at (1.5, 2.2, 0)"],
        {"example 4 and 8: an equilibrium": [6, 4]},
    ),
    "ackermann_2018": (
        ["the first doubling, from 0.565 to 0.57", "the homoclinic orbit, b"],
        {
            "the first doubling, from 0.565 to 0.57": 0.5649316657,
            "the homoclinic orbit, b": 0.49962808,
        },
    ),
    "arnold_tongues": ([], {}),
    "rate_induced_tipping": ([], {}),
    "henon_windows": ([], {}),
    "fu_extinction": ([], {}),
    "mackey_glass": ([], {}),
    "random_webs": ([], {"the share that is chaotic": [0]}),  # three competitors cannot be (Hirsch)
}


@pytest.mark.parametrize("script", EXPECTED)
@pytest.mark.slow
def test_study(script, tmp_path):
    report, (differences, values) = Report(tmp_path, coarse=True), EXPECTED[script]
    for part in import_module(script).PARTS:
        part(report)
    assert report.differences == differences
    for what, value in values.items():
        assert report.values[what] == pytest.approx(value, rel=1e-7), what
    assert len(list(tmp_path.glob("*.png"))) >= (
        4 if script[-1].isdigit() or script.startswith("hsu") else 1
    )
