"""Every public name documents itself in NumPy's style, and its examples run."""

import doctest
import inspect

import pytest

import dpdq

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (dpdq, dpdq.features, dpdq.paper, dpdq.theory)
    for name in module.__all__
    if callable(getattr(module, name))
}
#: Functions and the classes that users construct, unlike results and errors.
CALLED = {
    name: thing
    for name, thing in PUBLIC.items()
    if inspect.isfunction(thing) or hasattr(thing, "fit") or hasattr(thing, "sample")
}
RESULTS = {
    name: thing
    for name, thing in PUBLIC.items()
    if name not in CALLED and not issubclass(thing, Exception)
}


def section(thing, title):
    """The text from this heading on, or "" if there is none."""
    return inspect.getdoc(thing).partition(f"\n{title}\n{'-' * len(title)}\n")[2]


@pytest.mark.parametrize("name", CALLED)
def test_a_call_has_parameters_a_result_and_an_example(name):
    thing = CALLED[name]
    for parameter in inspect.signature(thing).parameters:
        assert parameter in section(thing, "Parameters")
    assert section(thing, "Attributes" if inspect.isclass(thing) else "Returns")
    assert ">>>" in section(thing, "Examples")


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_documents_its_fields(name):
    fields = [f for f in inspect.get_annotations(RESULTS[name]) if not f.startswith("_")]
    described = section(RESULTS[name], "Attributes") or section(RESULTS[name], "Parameters")
    assert described
    assert [field for field in fields if field not in described] == []


@pytest.mark.filterwarnings("ignore::dpdq.DataWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for examples in doctest.DocTestFinder().find(PUBLIC[name], globs={}):
        assert not runner.run(examples).failed
