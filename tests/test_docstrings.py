"""Every public name has a docstring with an example, and the example gives the output that it shows."""

import doctest
import inspect

import matplotlib
import pytest

import pyomo_wdro as wdro

matplotlib.use("Agg")
_OPTIONS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def docstrings(name):
    """That of a public name, and those of its public members."""
    public = getattr(wdro, name)
    yield name, public.__doc__
    for member, value in vars(public).items() if inspect.isclass(public) else ():
        if not member.startswith("_") and (callable(value) or isinstance(value, property | classmethod)):
            yield f"{name}.{member}", inspect.getdoc(value) or ""


@pytest.mark.parametrize("name", wdro.__all__)
def test_the_examples_of_a_public_name_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=_OPTIONS)
    tests = [doctest.DocTestParser().get_doctest(text, {}, title, None, 0) for title, text in docstrings(name)]
    assert tests[0].examples, f"{name} has no example"
    for test in tests:
        runner.run(test)
    assert runner.failures == 0


@pytest.mark.parametrize("name", [name for name in wdro.__all__ if inspect.isfunction(getattr(wdro, name))])
def test_a_public_function_documents_its_parameters_its_result_and_its_errors(name):
    function = getattr(wdro, name)
    text = inspect.getdoc(function)
    assert [section for section in ("Parameters", "Returns", "Raises") if f"{section}\n---" not in text] == []
    described = text.partition("Parameters\n")[2].partition("\nReturns\n")[0]
    headings = " ".join(line for line in described.splitlines() if not line.startswith(" "))
    assert [parameter for parameter in inspect.signature(function).parameters if parameter not in headings] == []
