"""Models from names and files."""

import pytest

import jaxweb as jw

SOURCE = '''import jaxweb as jw

@jw.model(states={"x": 1.0}, params={"a": 2.0})
def decay(t, y, p):
    """Décroissance."""
    return -p.a * y
'''


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_editors_save_it(tmp_path, encoding):
    path = tmp_path / "my web.py"
    path.write_bytes(SOURCE.replace("\n", "\r\n").encode(encoding))
    model = jw.load_model(path)
    assert model.description == "Décroissance."
    assert model(0, [3]) == -6
    assert "return -p.a * y" in model.equations


def test_several_models_need_a_name_and_can_import_their_neighbours(tmp_path):
    (tmp_path / "beside_the_model.py").write_text("RATE = 5")
    second = "from beside_the_model import RATE\n"
    second += "other = jw.model(states={'x': 1})(lambda t, y, p: RATE * y)"
    (tmp_path / "web.py").write_text(f"{SOURCE}\n{second}", encoding="utf-8")
    assert jw.load_model(f"{tmp_path}/web.py:other")(0, [1]) == 5
    with pytest.raises(jw.InputError, match=r"several models \(decay, other\)"):
        jw.load_model(tmp_path / "web.py")
    with pytest.raises(jw.InputError, match="Did you mean 'decay'"):
        jw.load_model(f"{tmp_path}/web.py:decai")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "defines no model"),
        ("x = 1\ndef f(:", "line 2 of web.py.*SyntaxError"),
        ("\n\nimport no_such_module", "line 3 of web.py.*no_such_module"),
        ("raise SystemExit(3)", "SystemExit"),
        ("\0\1\2", "null bytes"),
    ],
)
def test_faulty_files(tmp_path, content, message):
    (tmp_path / "web.py").write_text(content)
    with pytest.raises(jw.InputError, match=message):
        jw.load_model(tmp_path / "web.py")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("lorentz", "Did you mean 'lorenz'"),
        ("missing.py", "No such file"),
        ("gsp_chain(2)", "from 3 to 30"),
        (print, "Decorate the function"),
    ],
)
def test_faulty_names(source, message):
    with pytest.raises(jw.InputError, match=message):
        jw.load_model(source)
