"""Every public function documents its parameters, and its example runs."""

import doctest
import inspect
import re

import pytest

import tvideo
from tvideo import algebra, krylov
from tvideo.api import showcase

PUBLIC = {
    name: getattr(module, name) for module in (tvideo, algebra, krylov) for name in module.__all__
}
FUNCTIONS = [name for name, member in PUBLIC.items() if inspect.isfunction(member)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_gives_the_parameters_of_the_signature(name):
    parameters = inspect.signature(PUBLIC[name]).parameters
    assert all(each.kind != each.VAR_KEYWORD for each in parameters.values())
    section = inspect.getdoc(PUBLIC[name]).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    documented = ", ".join(re.findall(r"^(\w[\w, ]*) : ", section, re.M)).split(", ")
    assert documented == list(parameters)


@pytest.mark.parametrize("name", [*FUNCTIONS, "Operator", "TProductOperator"])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(showcase, "_FRAMES", 2)  # the whole demo runs with the commands' tests
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0
