"""What `help()` shows of the public names."""

import inspect

import pytest

import hetjax as hj

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (hj, hj.games, hj.learners, hj.plot, hj.testing)
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_signature_shows_aliases_and_not_what_they_stand_for(name):
    public = PUBLIC[name]
    methods = [x for key, x in vars(public).items() if inspect.isfunction(x) and key[0] != "_"]
    for function in (public, *methods):
        for parameter in inspect.signature(function).parameters.values():
            assert len(inspect.formatannotation(parameter.annotation)) <= 60, parameter
