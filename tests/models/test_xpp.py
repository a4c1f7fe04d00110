"""XPPAUT files: their syntax, what is refused, and the limits."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxweb as jw
from jaxweb.models.xpp import parse_ode

FU = Path(__file__).with_name("fu.ode")


def slopes(text, t=0.0):
    model = parse_ode(text, "test")
    return np.asarray(model(t, list(model.states.values()))).tolist()


def test_fu_gives_the_results_of_the_catalogue():
    points = {"EPS": [0.5, 1.0], "d2": [0.35, 0.8]}
    ours = jw.scan(jw.load_model(FU, positive=True), points, transient=400, duration=1200)
    known = jw.scan("fu", {"eps": [0.5, 1.0], "D2": [0.35, 0.8]})
    assert ours.engine == "cpu"
    assert (ours.regime == known.regime).all()
    for name in ("lyapunov", "period", "log_final"):
        np.testing.assert_allclose(ours[name], known[name], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2^3 + 2**-1", 8.5),
        ("-2^2", -4),
        ("2^3^2", 64),
        (".5 + 1e-3 + 2.E1", 20.501),
        ("T + Pi", 3 + math.pi),
        ("ln(2) + log(2) + log10(1000)", math.log(4) + 3),
        ("heav(0) + 2*heav(-x) + 4*sign(-x)", -3),
        ("mod(-x, 3) + flr(-x/4)", 0),
        ("max(x, 1) - min(x, 1) + atan2(x, -x)", 1 + 0.75 * math.pi),
        ("(x > 1) + 2*(x <= 1) + 4*(x == 2) + 8*(x != 2)", 5),
        ("((x > 1) & (x < 0)) + 2*((x > 1) | (x < 0))", 2),
        ("if(x<1)then(10)else(IF (x<3) THEN (20) ELSE (30))", 20),
        ("sqrt(x)*tanh(x) + abs(cos(x))", 2**0.5 * math.tanh(2) - math.cos(2)),
        ("(-x)^3 + x^.5", 2**0.5 - 8),
        ("1 - x - 3 + 8/x/2", -2),
    ],
)
def test_formulas(formula, value):
    assert slopes(f"x'={formula}\nx(0)=2", t=3.0) == pytest.approx([value], rel=1e-14)


def test_declarations():
    text = """
        " a comment that XPPAUT shows
        p A=1, b = 2 c=-3
        PARAMS k=1e1
        n half=.5
        i X=2
        dX/dT = w + F(a, x) + \\
            twice   # continued
        w = v*half
        v = k
        f(a, q) = a*q + B
        !twice = 2*c
        p=7
        d'=p
        i(0)=4
        i'=d - i
        set fast {a=5,
                  b=6}
        b x-x'
        @ total=100, xp=x
        d
        this is never read
    """
    model = parse_ode(text, "test")
    assert dict(model.params) == {"A": 1, "b": 2, "c": -3, "k": 10}
    assert dict(model.states) == {"X": 2, "d": 0, "i": 4}
    assert slopes(text) == [5 + 4 - 6, 7, -4]
    assert float(model(0, [2, 0, 4], {"C": 1})[0]) == 11


def test_arrays():
    text = "x0'=0\nx[1..3]'=x[j-1]*[j]\ninit x[0..3]=2\n%[1..2]\nu[j]'=x[j+1]+[j]\n%"
    assert list(parse_ode(text, "test").states) == ["x0", "x1", "x2", "x3", "u1", "u2"]
    assert slopes(text) == [0, 2, 4, 6, 3, 4]


def test_aux_lines_are_part_of_a_run():
    run = jw.simulate(parse_ode("x'=-x\nx(0)=1\naux twice=2*x+t", "decay"), 1, times=[0, 1])
    np.testing.assert_allclose(run.auxiliary.sel(quantity="twice"), [2, 2 / math.e + 1], 1e-8)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("y'=delay(x+1,1)\n@ delay=2", "delays"),
        ("y'=normal(0,1)", "noise"),
        ("markov z 2", "noise"),
        ("y(t)=int{exp(-t)#x}", "Volterra"),
        ("y'=int[.5]{x}", "Volterra"),
        ("volt y=1", "Volterra"),
        ("0=x-y", "algebraic"),
        ("table h h.tab", "cannot open"),
        ("#include rates.inc", "cannot open"),
        ("table h % 9 0 1 ran(1)\ny'=h(x)", "noise"),
        ("table h % 9 0 1 x*t", "depends on a state"),
        ("global 1 x-1 {q=0}", "not 'q'"),
        ("global 2 x-1 {x=0}", "sign"),
        ("special k=conv(even,5,1,w,x)", "special"),
        ("export {x} {y}", "export"),
        ("y'=shift(x,2)", "beyond"),
        ("y'=sum(0,x)of(i')", "limits"),
        ("y'=sum(0,2)of(sum(0,2)of(i'))", "another"),
        ("y'=i'", "outside a sum"),
        ("y'=delay(x,y)\n@ delay=2", "delays that depend"),
        ("y'=z", "'z'"),
        ("y'=sin(x,x)", "1 arguments"),
        ("y'=(x", "not closed"),
        ("y'=x+", "ends too soon"),
        ("par X=1", "already defined"),
        ("par k=1,5", "decimal point"),
        ("init q=1", "no equation"),
        ("a=a+1", "circle"),
        ("!c=x", "derived"),
        ("y'=__import__('os')", "cannot read"),
    ],
)
def test_refusals_name_the_cause_and_the_line(line, named):
    with pytest.raises(jw.InputError, match=f"web.ode, line 3: .*{named}"):
        parse_ode(f"# web\nx'=-x\n{line}\ndone", "web")


DOUBLING = "".join(f"f{i + 1}(a)=f{i}(a)+f{i}(a+1)\n" for i in range(40))
BEYOND = {
    "size": "#" * 2_000_000,
    "nesting": "x'=" + "(" * 5000 + "x" + ")" * 5000,
    "array": "x[1..900000000]'=1",
    "states": "x[1..1001]'=1",
    "sum": "x'=sum(0,1e15)of(i')",
    "sums": "x[1..900]'=sum(0,900)of(i'*x[j])",
    "shifts": "x[1..900]'=sum(0,9)of(shift(x1,t))",
    "table": "table w % 1000000000 0 1 t\nx'=w(x)",
    "calls": f"f0(a)=a\n{DOUBLING}x'=f40(x)",
}


@pytest.mark.parametrize("what", BEYOND)
def test_limits(what):
    with pytest.raises(jw.InputError, match="limit"):
        parse_ode(BEYOND[what], "web")


def test_a_long_sum_is_not_nesting():
    assert slopes("x'=" + "+".join(["1"] * 5000)) == [5000]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    path = tmp_path / "Web.ODE"
    path.write_bytes(end.join(["# Søren", "par k=2", "x'=-k*\\", "x+1", "done"]).encode(encoding))
    model = jw.load_model(path)
    assert (model.description, float(model(0, [3.0])[0])) == ("Søren", -5)


def test_positive_is_suggested_for_invariant_faces(tmp_path, capsys):
    (path := tmp_path / "web.ode").write_text("r'=1-r-r*x\nx'=x*(r-.5)\ninit r=1,x=1")
    assert jw.load_model(path).positive == ()
    assert "--positive x " in capsys.readouterr().err
    assert jw.load_model(path, positive="X").positive == ("x",)
    assert not capsys.readouterr().err


# Each is a formula with all its brackets, and its value at x = 2.
TREES = st.recursive(
    st.just(("x", 2.0)) | st.floats(0, 9).map(lambda v: (repr(v), v)),
    lambda inner: st.one_of(
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]})-({p[1][0]})", p[0][1] - p[1][1])),
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]})*({p[1][0]})", p[0][1] * p[1][1])),
        inner.map(lambda p: (f"-ATAN({p[0]})", -math.atan(p[1]))),
    ),
)


@given(TREES)
def test_formulas_have_pythons_values(tree):
    assert slopes(f"x'={tree[0]}\ni x=2") == pytest.approx([tree[1]], rel=1e-9, abs=1e-9)


PIECES = "x y ' = ( ) [ ] .. 1 2 j , + - ^ \\ # % @ ! { } t f if then else par init aux set d/dt"
PIECES += " global table sum of i' shift ; 0 --- fold total #include"


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*PIECES.split(), " ", "\n"]) | st.text(max_size=2), max_size=20))
def test_any_text_is_a_model_or_an_input_error(pieces):
    with suppress(jw.InputError):
        text = "x'=1\n" + "".join(pieces)
        assert len(slopes(text)) == len(parse_ode(text, "test").states)


def test_a_file_of_integral_equations_alone():
    with pytest.raises(jw.InputError, match="line 2: Volterra"):
        parse_ode("par a=1\nu(t)=a+int{exp(-t)#u}", "web")
