import jax.numpy as jnp
import numpy as np
import optax
import pytest

import hetjax as hj


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("settings", [(0.96, 0.92, 1), (1, 1, 1), (0, 1, 0.1), (0.5, 1e-3, 30)])
def test_power_matches_its_formula_to_rounding(settings):
    exponent, rate, scale = settings
    visits = np.concatenate([np.arange(3000.0), np.logspace(3, 14, 500).round()])
    expected = np.minimum(1, scale / (rate * visits + 1) ** exponent)
    np.testing.assert_allclose(hj.Power(*settings)(visits), expected, rtol=1e-14)
    assert hj.Power(*settings)(0) == min(1, scale)


@pytest.mark.parametrize(
    ("alpha", "message"),
    [
        (1.1, "alpha is 1.1; give a finite number from 0 to 1"),
        (hj.Exponential(0.1, scale=2), "alpha's scale is 2"),
        (optax.constant_schedule(1.5), "alpha gives 1.5 after 0 visits"),
        (lambda t: 1 / t, "alpha gives inf after 0 visits"),
        (lambda t: 1.0 if t < 5 else 0.5, "alpha cannot be traced"),
    ],
)
def test_bad_step_sizes_are_refused(alpha, message):
    with pytest.raises(ValueError, match=message):
        hj.LocalQ(alpha=alpha)


def test_a_schedule_whose_variable_changed_is_another_program():
    def schedule(visits):
        return jnp.asarray(size)

    size = 0.5
    before = hj.LocalQ(alpha=schedule)
    assert hj.LocalQ(alpha=schedule) == before
    size = 0.25
    assert hj.LocalQ(alpha=schedule) != before
