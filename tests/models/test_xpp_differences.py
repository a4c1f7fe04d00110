"""Corners in which XPPAUT 8.0 surprises. The values are those that the program itself gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxweb as jw
from jaxweb.models.entries import Params
from jaxweb.models.xpp import parse_ode


@pytest.mark.parametrize("formula", ["-a>1", "not(a)>1", "-a^2<=1", "2*(not(a)^2)", "-2==a"])
def test_a_sign_before_a_comparison_gets_a_notice(formula, capsys):
    parse_ode(f"par a=2\nx'={formula}", "m")
    assert "XPPAUT does it after" in capsys.readouterr().err


@pytest.mark.parametrize("formula", ["(-a)>1", "-(a>1)", "-a&1", "not(a)|1", "not(a>1)", "-a^2"])
def test_an_order_that_xppaut_shares_gets_none(formula, capsys):
    parse_ode(f"par a=2\nx'={formula}", "m")
    assert not capsys.readouterr().err


def test_a_negative_index_is_pasted_in_as_text():
    assert parse_ode("x[1..2]'=[j-3]^2", "m")(0, [0, 0]).tolist() == [-4, -1]


def test_an_event_reads_the_old_value_of_a_parameter_that_it_sets():
    model = parse_ode("par a=1\nx'=1\ny'=0\nz'=0\nglobal 1 x-.7 {a=5;y=a;z=y}", "m")
    assert jw.simulate(model, 1).state[-1].sel(variable=list("ayz")).values.tolist() == [5, 1, 1]


@pytest.mark.parametrize(("sign", "rate"), [(-1, "-1"), (1, "1"), (-1, "-cos(t)")])
def test_a_condition_that_starts_at_zero_has_not_crossed_it(sign, rate):
    model = parse_ode(f"x'={rate}\nn'=0\nglobal {sign} x {{n=n+1}}", "m")
    assert jw.simulate(model, 7).state[-1, 1] == ("cos" in rate)


def test_a_negative_step_gets_a_notice(capsys):
    parse_ode("x'=-x\n@ dt=-0.001", "m")
    assert "XPPAUT runs backward" in capsys.readouterr().err


def test_the_starts_of_an_array_are_computed_by_both(capsys):
    assert [*parse_ode("x[1..3]'=0\nx[1..3](0)=[j]/2", "m").states.values()] == [0.5, 1, 1.5]
    assert not capsys.readouterr().err
    parse_ode("x[1..3]'=0\ninit x[1..3]=[j]/2", "m")
    assert "XPPAUT stops after the first number" in capsys.readouterr().err


CHAIN = """
par a=1, d=0.3
f(u)=u^3-a*u*x0
x0'=-x0
i[1..{n}]=d*(x[j-1]-x[j])+[j]/{n}
k[1..{n}]=if(i[j]>0)then(i[j]^2)else(sin(t))
x[1..{n}]'=k[j]-f(x[j])
"""


@pytest.mark.slow
def test_a_large_model_is_traced_as_arrays():
    small, large = (parse_ode(CHAIN.format(n=n), "m") for n in (20, 999))
    sizes = [len(jax.make_jaxpr(m)(0.0, np.zeros(len(m.states))).eqns) for m in (small, large)]
    assert sizes[0] == sizes[1]
    x = np.random.default_rng(0).normal(size=1000)
    i = 0.3 * (x[:-1] - x[1:]) + np.arange(1, 1000) / 999
    rates = np.where(i > 0, i**2, np.sin(2)) - x[1:] ** 3 + x[1:] * x[0]
    found = large.rhs(2.0, jnp.asarray(x), Params(large.params))
    np.testing.assert_allclose(found, [-x[0], *rates], rtol=1e-12, atol=1e-14)
    assert jw.scan(small, duration=5, transient=0, max_time=0, engine="cpu").status == 0
