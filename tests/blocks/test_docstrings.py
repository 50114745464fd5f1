"""The docstring of each public block stands alone: equation, source, parameters, shapes and an example."""

import builtins
import doctest
import inspect
import re
import symtable

import pytest

import turbograph as tg
from turbograph import blocks as tb

# These only move, read or hold data, so they need neither an equation nor a source.
PLUMBING = {
    "CRCRemover",
    "BurstFormat",
    "BurstJoiner",
    "BurstSlicer",
    "DataNoise",
    "DataTaps",
    "Drift",
    "FixedTaps",
    "Framer",
    "GridDeframer",
    "GridFramer",
    "GridNoise",
    "GridTaps",
    "KnownBits",
    "MeasuredTaps",
    "Permutation",
    "Preamble",
    "Probes",
    "Split",
    "SteeringVectors",
    "channel_profile",
    "open_recording",
}


def section(text, title):
    """The entries of a section, by name."""
    found = re.search(rf"(?m)^{title}:\n((?:    .*(?:\n|\Z))+)", text)
    lines = re.sub(r"\n {8,}", " ", found[1]).splitlines() if found else []
    return dict(line.strip().split(": ", 1) for line in lines)


def own_docstring(name):
    return inspect.cleandoc(getattr(tb, name).__doc__ or "")


@pytest.mark.parametrize("name", tb.__all__)
def test_a_docstring_stands_alone(name):
    value, text = getattr(tb, name), own_docstring(name)
    is_block = inspect.isclass(value) and issubclass(value, tg.Block)
    parameters = {each for each in inspect.signature(value).parameters if not each.startswith("_")}
    assert set(section(text, "Args")) == parameters - ({"name"} if is_block else set())
    assert re.search(r"(?m)^Examples:\n(    .*\n)*    >>> .*\n(    \.\.\..*\n)*    (?!>>>|\.\.\.)\S", text)
    if name not in PLUMBING:
        assert re.search(r"\$[^$]+\$", text), "no equation"
        assert re.search(r"(?m)^Sources?: (.+\n)*.*\d{3}", text), "no source with its year or its number"
    if is_block:
        ports = value._interface.fget(object.__new__(value))
        inputs, outputs = section(text, "Inputs"), section(text, "Outputs")
        assert set(inputs) == set(ports.inputs)
        assert len(outputs) == len(ports.outputs)
        assert set(ports.outputs) - {""} <= set(outputs)
        assert all(re.search(r"\(.*\)|[Ss]haped like|number", each) for each in (inputs | outputs).values()), "no shape"
    elif inspect.isfunction(value):
        assert "\nReturns:\n" in text


def undefined_in(text):
    """The names that the examples use without importing or defining them."""
    source = "".join(example.source for example in doctest.DocTestParser().get_examples(text))
    symbols = symtable.symtable(source, "example", "exec").get_symbols()
    return {each.get_name() for each in symbols if not (each.is_assigned() or each.is_imported())} - set(dir(builtins))


@pytest.mark.parametrize("name", tb.__all__)
def test_an_example_can_be_pasted(name):
    assert undefined_in(">>> np.ones(2)") == {"np"}
    assert undefined_in(own_docstring(name)) == set()


def test_the_plumbing_is_public():
    assert PLUMBING.issubset(tb.__all__)
