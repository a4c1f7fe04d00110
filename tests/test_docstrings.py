"""The API reference is made from these."""

import doctest
import inspect
import re

import jax
import numpy as np
import pandas as pd
import pytest

import jaxweb as jw

PUBLIC = {name: getattr(jw, name) for name in jw.__all__} | {
    f"pure.{name}": getattr(jw.pure, name) for name in jw.pure.__all__
}
FUNCTIONS = [name for name, own in PUBLIC.items() if inspect.isfunction(own)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_result(name):
    signature, text = inspect.signature(PUBLIC[name]), inspect.getdoc(PUBLIC[name])
    section = re.search(r"Parameters\n-+\n(.*?)\n\n", text, re.DOTALL)[1]
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S.*", section)))
    assert sorted(described) == sorted(signature.parameters)
    assert ("Returns\n" in text) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", [*FUNCTIONS, "Event", "Correlation", "FirstTime", "Measure"])
@pytest.mark.slow
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"jw": jw, "np": np, "pd": pd, "jax": jax, "jnp": jax.numpy}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, "", 0)
    assert example.examples
    assert not doctest.DocTestRunner().run(example).failed
