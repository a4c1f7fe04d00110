"""XPPAUT's events, tables, sums, includes, sets and options, against exact values."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys
from jaxweb.cli.app import run
from jaxweb.models.xpp import parse_ode
from jaxweb.scans.inputs import provenance

DECAY = "x'=-a*x\npar a=1\ninit x=1\n"


@pytest.fixture
def load(tmp_path):
    def loaded(text, set_name=None, **beside):
        for name, content in {"web_ode": text, **beside}.items():
            (tmp_path / name.replace("_", ".")).write_text(content)
        return jw.load_model(tmp_path / "web.ode", positive=False, set_name=set_name)

    return loaded


def rates(model, y=None, **params):
    return np.asarray(model(0.0, list(model.states.values()) if y is None else y, params)).tolist()


@pytest.mark.parametrize(
    "line",
    [
        "Morris-Lecar model (1981)",
        "A simple model of a cell",
        "Volterra predator and prey",
        "Global dynamics",
        "Initial conditions",
        "Figure 3",
        "Smith's model, from chapter 4",
        "--------",
        "=== Equations ===",
        "par",
    ],
)
def test_a_title_is_skipped_and_quoted(line, capsys):
    assert rates(parse_ode(f"{line}\n{DECAY}", "web")) == [-1]
    assert f"line 1: {line!r} is skipped" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        "y' -a*y",
        "y'",
        "dy/dt -y",
        "dy/dt: 1",
        "k 2",
        "b: 2.5",
        "pra b=2",
        "pra b 2",
        "par b 2",
        "inti x 2",
        "+ a*x",
        "- 3",
        "a*x",
        "x",
        "y(0) 1",
        "f(u) u^2",
        "aux y x+1",
        "global 1 x-1 x=0",
        "y''=-y",
    ],
)
def test_what_may_be_a_mistyped_statement_is_refused(line):
    with pytest.raises(jw.InputError, match="line 4"):
        parse_ode(DECAY + line, "web")


@pytest.mark.parametrize("line", ["set long run {a=2}", "b (x'-1)", "aux y=x\naux y=x"])
def test_lines_that_xppaut_accepts(line, capsys):
    assert rates(parse_ode(DECAY + line, "web")) == [-1]
    assert not capsys.readouterr().err


def test_outputs_with_one_name_are_both_kept():
    model = parse_ode(DECAY + "aux y=2*x\naux Y=3*x\naux Ca(mM)=x", "web")
    assert list(model.auxiliary) == ["y", "Y_2", "Ca(mM)"]


def test_an_output_with_a_delay_is_left_out(capsys):
    model = parse_ode(
        DECAY + "old=delay(x,1)\naux y=x-old\naux z=ran(1)\naux w=x\n@ delay=2", "web"
    )
    assert list(model.auxiliary) == ["w"]
    assert "y is left out, as it reads the noise or the past" in capsys.readouterr().err


def test_a_value_that_xppaut_reads_otherwise(capsys):
    assert parse_ode("x'=-a*x\npar a=2*(4^0.5)", "web").params["a"] == 4
    assert (
        "read as 4, but XPPAUT stops after the first number and reads 2" in capsys.readouterr().err
    )


def test_a_cell_that_fires():
    cell = parse_ode("v'=I-v\npar I=2,top=1\nglobal 1 {v-top} {v=0;out_put=1}", "cell")
    drive = np.array([1.5, 2, 4])
    scan = jw.scan(cell, {"I": drive}, transient=10, duration=60)
    np.testing.assert_allclose(scan.period, np.log(drive / (drive - 1)), rtol=1e-6)


def test_assignments_are_made_in_turn_and_may_set_a_parameter():
    text = "x'=k\ny'=0\nz'=0\nw=2*x\npar k=1\nglobal 1 x-1.5 {x=10;y=x;z=w;k=2}"
    run = jw.simulate(parse_ode(text, "web"), 3, times=[3])
    np.testing.assert_allclose(run.state[0], [13, 10, 3, 2], rtol=1e-7)


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("global 0 t {n=7}", 7),
        ("global 0 mod(t,gap) {n=n+1}", 5),
        ("global 0 sin(pi*(t-.5)) {n=n+1}", 9),
        ("global -1 sin(pi*(t-.5)) {n=n+1}", 4),
        ("global 1 mod(t,gap)-.5 {n=n+1}", 5),
        ("global -1 mod(t,gap)-.5 {n=n+1}", 4),
        ("global 1 t-gap*(n+1) {n=n+1}", 4),
    ],
)
def test_events_in_time(line, count):
    run = jw.simulate(parse_ode(f"n'=0\npar gap=2\n{line}", "web"), 9.2, times=[9.2])
    assert run.state.item() == count


SQUARES = "5\n0\n4\n0\n1 one\n4\n9\n16\n"


@pytest.mark.parametrize(
    ("style", "values"),
    [("", [-1.5, 0.5, 2.5, 23]), ("i", [-1.5, 0, 1, 23]), ("s", [-1.5, 0.5, 2.25, 23])],
)
def test_a_table_from_a_file(load, style, values):
    model = load("table w w.tab\nx[1..4]'=w(x[j])", w_tab=style + SQUARES)
    assert rates(model, [-1.5, 0.5, 1.5, 5]) == pytest.approx(values)


@given(x=st.floats(0, 3), k=st.floats(0.5, 2))
def test_a_table_of_a_formula_follows_the_parameters(x, k):
    model, nodes = parse_ode("table w % 7 0 3 sin(k*t)\npar k=1\nx'=w(x)", "web"), np.arange(7) / 2
    assert rates(model, [x], k=k) == pytest.approx([np.interp(x, nodes, np.sin(k * nodes))])


def test_a_store_needs_none_of_the_files(load, tmp_path):
    nodes = np.linspace(0, 4, 2001)
    table = "\n".join(map(str, [len(nodes), 0, 4, *(2 * nodes)]))
    text = "#include rates.inc\ntable w w.tab\nx'=a-b*w(x)\nset fast {b=2}"
    model = load(text, "FAST", w_tab=table, rates_inc="par a=1,b=1\n#done\nnot read")
    scan = jw.scan(model, {"a": [1, 3]}, out=tmp_path / "web.zarr")
    assert scan.engine == "cpu"
    np.testing.assert_allclose(scan.final[:, 0], [0.25, 0.75], rtol=1e-7)
    for name in ("web.ode", "w.tab", "rates.inc"):
        (tmp_path / name).unlink()
    provenance._used.clear()
    again, _, _ = provenance.repeated_inputs(jw.open_scan(tmp_path / "web.zarr"), None)
    assert again is not model
    assert rates(again, [0.5]) == pytest.approx([-1])


@pytest.mark.parametrize("line", ["#include {}", "table w {}"])
def test_only_the_models_own_folder_is_read(tmp_path, line):
    (folder := tmp_path / "own").mkdir()
    (outside := tmp_path / "outside").write_text(SQUARES)
    (folder / "link").symlink_to(outside)
    for name in ("../outside", outside, "link"):
        (folder / "web.ode").write_text(DECAY + line.format(name))
        with pytest.raises(jw.InputError, match=r"line 4: .*own folder"):
            jw.load_model(folder / "web.ode")


@pytest.mark.parametrize(
    ("files", "named"),
    [
        (dict(a_inc="#include a.inc"), "circle"),
        (dict(a_inc="\ny'=q"), "line 2 of a.inc: .*'q'"),
        (dict(a_inc="#include b.inc\n" * 30, b_inc="#include c.inc\n" * 30, c_inc=""), "limit"),
        (dict(a_inc="#include b.inc\n" * 3, b_inc="#" * 400_000), "limit"),
        (dict(a_inc="table w w.tab", w_tab="5\n0\n1\n1\n2"), "2 values, but says 5"),
        (dict(a_inc="table w w.tab", w_tab="2\n0\n1\n1,5\n2"), "decimal point"),
        (dict(), "no file 'a.inc'"),
    ],
)
def test_faults_in_other_files(load, files, named):
    with pytest.raises(jw.InputError, match=named):
        load(DECAY + "#include a.inc", **files)


def test_sums_and_shifts():
    text = """
        u[0..3]'=sum(0,3)of(shift(w0,i')*shift(u0,mod(i'+[j],4)))
        u[0..3](0)=[j]
        par w0=1,w1=10,w2=100,w3=1000
        f(k)=shift(u0,k)
        s'=f(2)+shift(u0,u3)+sum(1.9,3.9)of(i')+sum(3,1)of(i')
    """
    assert rates(parse_ode(text, "web")) == [3210, 321, 1032, 2103, 11]


def test_a_sum_up_to_a_parameter_is_right_or_nan():
    model = parse_ode("x'=sum(1,n)of(i')\npar n=4", "web")
    np.testing.assert_array_equal([rates(model, n=n)[0] for n in (2, 4, 5)], [3, 10, np.nan])


def test_a_folded_state_is_an_angle():
    adler = parse_ode("phi'=w-sin(phi)\npar w=2\n@ fold=PHI, tor_per=6.283", "adler")
    assert adler.angles == {"phi": 2 * math.pi}
    assert jw.scan(adler).period.item() == pytest.approx(2 * math.pi / math.sqrt(3), rel=1e-6)


def test_a_folded_clock_wraps_in_the_formulas():
    clock = parse_ode("s'=1\nx'=heav(s-1.5)\n@ fold=s,tor_per=2", "clock")
    assert jw.simulate(clock, 7, times=[7]).state[0, 1] == pytest.approx(1.5, rel=1e-7)


def test_total_sets_the_times_unless_they_are_given(capsys):
    slow = parse_ode("x'=y/3000\ny'=((1-x^2)*y-x)/3000\ninit x=1\n@ total=200000", "slow")
    scan = jw.scan(slow)
    assert "@ total=200000" in capsys.readouterr().err
    assert (scan.transient, scan.duration) == (2e5, 8e5)
    assert scan.period.item() == pytest.approx(3000 * 6.663287, rel=1e-6)
    assert jw.scan(slow, transient=1, duration=2).duration == 2
    assert "total" not in capsys.readouterr().err


def test_set_name_on_the_command_line(load, tmp_path, capsys):
    load(DECAY + "set long run {a=2, x=3,\n total=50}\nset other {a=7}")
    path, out = str(tmp_path / "web.ode"), str(tmp_path / "web.zarr")
    assert run(["scan", path, "--set-name", "long run", "--no-plot", "--out", out]) == 0
    scan = jw.open_scan(out)
    assert (scan.params, scan.initial, scan.transient) == ('{"a": 2.0}', '{"x": 3.0}', 50)
    assert run(["equilibria", path, "--set-name", "othr"]) == 2
    assert "other" in capsys.readouterr().err.splitlines()[-1]


def test_a_store_begun_without_total_and_fold_resumes_so(load, tmp_path):
    """The first release wrote shard 0 of 2 of this scan."""
    model = load("phi'=w-sin(phi)\npar w=0.5\n@ total=30,fold=phi\n")
    store = tmp_path / "old.zarr"
    shutil.unpack_archive(Path(__file__).with_name("version_1_ode.zip"), store)
    # The fingerprint comes from JAX's trace, which differs between its versions.
    old, group = jw.open_scan(store).model_fingerprint, store / "zarr.json"
    group.write_text(group.read_text().replace(old, jw.scan(model).model_fingerprint))
    scan = jw.scan(tmp_path / "web.ode", {"w": [0.1, 0.2, 0.3, 0.4]}, out=store)
    assert (scan.transient, scan.duration) == (500, 2000)
    assert toys.names(scan.regime) == ["equilibrium"] * 4
    np.testing.assert_allclose(scan.final[:, 0], np.arcsin(scan.w), rtol=1e-7)
