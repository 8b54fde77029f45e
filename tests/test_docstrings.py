"""Every public name has a docstring that covers its arguments, and the examples in them run."""

import doctest
import inspect
import re

import pytest

import ckmeans_spark
from ckmeans_spark import local, ml

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (ckmeans_spark, local, ml)
    for name in module.__all__
}


def members(thing):
    """Yield the thing, and those of its public methods and properties that this package defines."""
    yield thing.__name__, thing
    for name, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        member = getattr(member, "fget", member)
        is_ours = str(getattr(member, "__module__", "")).startswith("ckmeans_spark")
        if is_ours and callable(member) and not name.startswith("_") and name != "within":
            yield name, member


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_is_documented(name):
    lacking = []
    for own, member in members(PUBLIC[name]):
        text = inspect.getdoc(member) or ""
        is_made_by_users = not own.endswith(("Model", "Summary", "Error", "Metric"))
        is_accessor = re.fullmatch(r"(set|get)[A-Z]\w*", own)
        takes = (is_made_by_users or not inspect.isclass(member)) and not is_accessor
        arguments = inspect.signature(member).parameters.keys() - {"self"} if takes else ()
        listed = " ".join(re.findall(r"(?m)^[\w*, ]+ :", text))
        lacking += [own] * (not text)
        lacking += [f"{own}({a})" for a in arguments if not re.search(rf"\b{a}\b", listed)]
    assert lacking == []


@pytest.mark.parametrize("name", [name for name in ml.__all__ if "Summary" not in name])
@pytest.mark.slow
def test_the_examples_of_the_stages(spark, name):
    runner, stage = doctest.DocTestRunner(), getattr(ml, name)
    examples = doctest.DocTestFinder().find(stage, globs=vars(ml) | {"spark": spark})
    results = [runner.run(example) for example in examples]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
