"""Whatever is done to a result, its diagnosis is right or is refused."""

import contextlib
import dataclasses
import functools

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hetjax as hj
from hetjax.checks import InputError
from hetjax.results.marks import attached
from tests.helpers import FIXTURES, PAPER, PAPER_VALUES, SMOOTH, B, awkward_game

GAMES = [hj.matrix_game(B + shift) for shift in range(4)]
PLOTS = [hj.plot.values, hj.plot.error, hj.plot.exploitability, hj.plot.strategies, hj.plot.sweep]
#: xarray's defaults for joining, and those that it has announced.
STYLES = [{"coords": "different", "compat": "equals"}, {"coords": "minimal", "compat": "override"}]


def run(game=PAPER, trials=3, stages=60, **options):
    return hj.simulate(game, SMOOTH, stages, trials, record=4, **options)


def reopened(result, folder):
    result.to_netcdf(folder / "result.nc")
    return xr.load_dataset(folder / "result.nc")


def assert_same_numbers(found, expected):
    assert set(found) == set(expected)
    for name, values in expected.items():
        ordered = found[name].transpose(*values.dims)
        np.testing.assert_allclose(ordered.astype(float), values, 1e-7, 1e-9, err_msg=name)


def assert_warns_once(use, result, words):
    with pytest.warns(UserWarning, match=words) as caught:
        found = use(result)
    assert len(caught) == 1
    return found


SCENARIOS = {"a": {}, "b": {"discount": 0.6}, "c": {"tau1": 0.3}, "d": {"game": hj.games.random()}}
AXES = {
    "tau": (PAPER, np.linspace(0.1, 0.4, 4)),
    "discount": (PAPER, [0.1, 0.2, 0.6, 0.7]),
    "knows_model2": (PAPER, [True, False]),
    "initial_q": (PAPER, [np.array([0.0, x]) for x in range(4)]),
    "game": (GAMES[0], GAMES),
    "case": (PAPER, SCENARIOS),
}


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore:String dimension")
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("key", AXES)
def test_the_halves_of_a_sweep_join_into_the_whole(key, style, tmp_path):
    game, values = AXES[key]
    kind, items = (dict, [*values.items()]) if key == "case" else (list, values)
    halves = items[: len(items) // 2], items[len(items) // 2 :]
    parts = [reopened(run(game, sweep={key: kind(half)}), tmp_path) for half in halves]
    joined = reopened(xr.concat(parts, key, **style), tmp_path)
    assert_same_numbers(hj.diagnose(joined), hj.diagnose(run(game, sweep={key: values})))
    assert hj.plot.sweep(joined).axes[0].lines[0].get_ydata().size == len(values)


@pytest.mark.filterwarnings("ignore:String dimension")
def test_a_longer_label_survives_being_reopened_joined_and_saved(tmp_path):
    labels = ["a", "größer als das erste"]
    parts = [reopened(run(sweep={"case": {x: {"tau": len(x)}}}), tmp_path) for x in labels]
    assert reopened(xr.concat(parts, "case"), tmp_path).case.values.tolist() == labels


def test_a_joined_game_has_its_own_value_and_a_joined_discount_its_own_guarantee():
    games = xr.concat([run(x, sweep={"game": [x]}) for x in GAMES[:2]], "game")
    np.testing.assert_allclose(hj.diagnose(games).exact[:, 0, 0], [1 / 7, 8 / 7])
    np.testing.assert_allclose(hj.diagnose(games.isel(game=1)).exact[0], 8 / 7)
    discounts = xr.concat([run(sweep={"discount": [x]}) for x in (0.3, 0.6)], "discount")
    assert hj.diagnose(discounts).guaranteed.values.tolist() == [True, False]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("sweep", [None, {"tau": [0.1, 0.2]}])
def test_seeds_join_along_the_trials(sweep, style, tmp_path):
    parts = [run(seed=seed, sweep=sweep) for seed in (0, 2**64 - 1)]
    joined = reopened(xr.concat(parts, "trial", **style), tmp_path)
    report, apart = hj.diagnose(joined), list(map(hj.diagnose, parts))
    np.testing.assert_allclose(report.error, xr.concat([x.error for x in apart], "trial"))
    np.testing.assert_allclose(report.rate[..., 0], sum(x.rate[..., 0] for x in apart) / 2)
    for draw in PLOTS if sweep else PLOTS[:-1]:
        assert draw(joined).axes


def test_a_seed_that_is_joined_twice_narrows_no_interval():
    once = run(trials=8)
    twice = xr.concat([once, once], "trial").assign_coords(trial=range(16))
    with pytest.warns(UserWarning, match="its own seed"):
        np.testing.assert_allclose(hj.diagnose(twice).rate, hj.diagnose(once).rate)


def test_parts_with_fewer_trials_leave_holes_that_are_left_out():
    parts = [run(trials=n, sweep={"tau": [tau]}) for n, tau in ((3, 0.1), (5, 0.2))]
    report = hj.diagnose(xr.concat(parts, "tau", join="outer"))
    names = ["inside_band", "rate", "settling_stage", "settled_share"]
    assert_same_numbers(report[names].isel(tau=[0]), hj.diagnose(parts[0], names))


def test_a_dimension_of_ones_own_works_where_the_marks_vouch_for_it():
    parts = [run(seed=seed) for seed in (0, 1)]
    report = hj.diagnose(xr.concat(parts, pd.Index([0, 1], name="job"), **STYLES[0]))
    assert_same_numbers(report.sel(job=1), hj.diagnose(parts[1]))


OTHERS = {
    "game": lambda **more: run(hj.games.random(), **more),
    "discount": lambda **more: run(PAPER.with_discount(0.6), **more),
    "agent": lambda **more: hj.simulate(PAPER, SMOOTH[::-1], 60, 3, record=4, **more),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("dimension", ["job", "trial", "tau", "stage", "state"])
@pytest.mark.parametrize("other", OTHERS)
def test_a_join_of_different_experiments_is_flagged(other, dimension, style):
    second = OTHERS[other](sweep={"tau": [0.2 if dimension == "tau" else 0.1]}, seed=1)
    joined = xr.concat([run(sweep={"tau": [0.1]}), second], dimension, **style)
    for use in (hj.diagnose, *PLOTS):
        if "job" in set(joined.dims) - set(joined.cell_id.dims):  # xarray kept one part's marks
            assert_warns_once(use, joined, "no marks along its dimension 'job'")
            continue
        with pytest.raises(InputError, match="join"):
            use(joined)


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    ("dimension", "summary"), [("trial", False), ("tau", False), ("tau", True)]
)
@pytest.mark.parametrize("patiences", [(20, 5), (None, 5), (5, None)])
def test_a_join_of_runs_that_stop_differently_is_flagged(
    patiences, dimension, summary, style, tmp_path
):
    parts = [
        run(
            sweep={"tau": [0.1 + (seed if dimension == "tau" else 0)]},
            seed=seed,
            summary=summary,
            until=n and hj.Stable(n),
        )
        for seed, n in enumerate(patiences)
    ]
    joined = reopened(xr.concat(parts, dimension, **style), tmp_path)
    assert_warns_once(lambda x: hj.diagnose(x, "error"), joined, "differ in until")


@pytest.mark.parametrize("summary", [False, True])
def test_runs_that_stop_alike_join_without_a_word(summary):
    options = {"until": hj.Stable(55), "summary": summary}
    joined = xr.concat([run(sweep={"tau": [tau]}, **options) for tau in (0.1, 0.2)], "tau")
    assert np.isinf(joined.stopped_at).any()
    assert_same_numbers(hj.diagnose(joined), hj.diagnose(run(sweep={"tau": [0.1, 0.2]}, **options)))


@pytest.mark.parametrize("order", [1, -1])
def test_a_join_with_runs_of_format_2_that_did_not_stop_is_flagged(order):
    parts = [attached(run(seed=0)), attached(run(seed=1, until=hj.Stable(5)))]
    assert_warns_once(hj.diagnose, xr.concat(parts[::order], "trial"), "differ in until")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "other",
    [
        lambda: run(hj.games.random(), sweep={"game": [PAPER]}, seed=1),
        lambda: run(sweep={"game": [hj.games.random()]}),
        lambda: OTHERS["agent"](sweep={"game": [PAPER]}),
    ],
)
def test_a_variable_that_is_merged_in_from_another_experiment_is_flagged(other, tmp_path):
    own, other = run(sweep={"game": [PAPER]}), other()
    merged = xr.merge([own.drop_vars("v"), other], compat="override")
    for mixed in (reopened(merged, tmp_path), own.assign(v=other.v)):
        assert_warns_once(hj.diagnose, mixed, "v is not from the simulation")
    older = run(sweep={"game": [PAPER]}, keep="pi").assign(v=other.v.drop_attrs())
    assert_warns_once(hj.diagnose, older, "v is not from the simulation")


def test_variables_of_one_experiment_merge_without_a_word():
    merged = xr.merge([run(keep=name) for name in ("v", "q", "pi", "visits")], compat="override")
    assert_same_numbers(hj.diagnose(merged), hj.diagnose(run()))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "change",
    [lambda x: x.reset_coords(drop=True), lambda x: x.drop_vars("run_id"), lambda x: x[[*x]]],
)
def test_a_result_without_its_marks_is_checked_as_far_as_it_can_be(change):
    result = run(sweep={"tau": [0.1, 0.2]})
    assert_same_numbers(assert_warns_once(hj.diagnose, change(result), "lost"), hj.diagnose(result))
    for draw in PLOTS:
        assert assert_warns_once(draw, change(result), "lost").axes
    with pytest.raises(InputError, match="no longer what simulate gave"):
        hj.diagnose(change(result * 2))


def test_a_mask_by_the_marks_is_a_mask_like_any_other():
    result = run()
    masked = result.where(result.run_id != result.run_id[0].item())
    np.testing.assert_array_equal(hj.diagnose(masked).error[1:], hj.diagnose(result).error[1:])


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * 2,
        lambda x: x + 1,
        lambda x: x - x,
        lambda x: x.std("trial"),
        lambda x: x.max("trial"),
        lambda x: x.sum("stage"),
        lambda x: x.mean("state"),
        lambda x: x.mean("tau"),
        lambda x: x.sel(agent=2, drop=True),
        lambda x: x.assign_coords(tau=[0.2, 0.1]),
        lambda x: x.assign_coords(state=[5, 6]),
        lambda x: x.assign_coords(stage=x.stage * 2),
        lambda x: x.isel(trial=[]),
        lambda x: x.stack(sample=("tau", "trial")),
        lambda x: (x + run(hj.games.random(), sweep={"tau": [0.1, 0.2]})) / 2,
    ],
)
def test_what_is_no_longer_its_experiments_is_refused(change):
    changed = change(run(sweep={"tau": [0.1, 0.2]}))
    for use in (hj.diagnose, *PLOTS):
        with pytest.raises(InputError):
            use(changed)


def test_a_mask_that_spreads_a_variable_leaves_out_what_needs_it():
    result = run()
    report = hj.diagnose(result.where(result.v > -9))  # visits gains an agent
    assert "locked_in" not in report
    np.testing.assert_array_equal(report.error, hj.diagnose(result).error)


def test_different_experiments_can_be_put_side_by_side():
    one, other = run(), OTHERS["discount"](seed=1)
    assert len(xr.Dataset({"a": hj.diagnose(one).error, "b": hj.diagnose(other).error})) == 2
    assert len(xr.Dataset({"a": one.v.reset_coords(drop=True), "b": other.v})) == 2


def test_only_the_mean_of_a_summary_is_taken_for_the_estimates():
    summary = run(summary=True)
    xr.testing.assert_allclose(
        hj.diagnose(summary.sel(statistic="mean")).error.reset_coords(drop=True),
        hj.diagnose(run().mean("trial", keep_attrs=True)).error.reset_coords(drop=True),
    )
    for wrong in (summary.sel(statistic="std"), xr.concat([summary] * 2, "statistic")):
        with pytest.raises(InputError, match="statistic"):
            hj.diagnose(wrong)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_results_open(version):
    stored = xr.load_dataset(FIXTURES / f"result-v{version}.nc")
    assert stored.format_version == version
    exact = hj.diagnose(stored).exact.sel(tau=0.1, case="a", agent=1)
    np.testing.assert_allclose(exact, PAPER_VALUES, 1e-9)


@pytest.mark.parametrize("dimension", ["trial", "tau", "job"])
def test_a_join_of_version_1_cannot_be_checked_and_is_flagged(dimension):
    stored = xr.load_dataset(FIXTURES / "result-v1.nc")
    assert_warns_once(hj.diagnose, xr.concat([stored] * 2, dimension), "each part by itself")


@pytest.mark.parametrize(
    "game",
    [
        awkward_game(),
        hj.games.random_sparse(12, 2, successors=20),
        hj.games.soccer(),
        hj.matrix_game([[0, 1], [1, 0]], [[0, -1], [-1, 0]]),
        dataclasses.replace(PAPER, rewards=2 * PAPER.rewards),
    ],
)
def test_every_kind_of_game_is_recognised_after_it_was_stored(game):
    assert "band" in hj.diagnose(run(game, 1, 2, backend="numpy"), "band")


@pytest.mark.parametrize("values", [np.linspace(0, 1, 11), jnp.linspace(0, 1, 11)])
def test_a_computed_value_is_found_as_written_and_as_given(values, tmp_path):
    result = run(trials=1, sweep={"theta2": values})
    assert result.theta2.values.tolist() == [i / 10 for i in range(11)]
    for found in (result.sel(theta2=float(values[3])), reopened(result, tmp_path).sel(theta2=0.3)):
        np.testing.assert_array_equal(found.v, result.v[3])
    np.testing.assert_array_equal(result.v.sel(theta2=values.tolist()), result.v)
    assert hj.diagnose(result.sel(theta2=0.3)).theta2 == 0.3


def test_other_values_keep_every_digit():
    values = [1 / 3, 2.0**-20, 0.3, 0.1 + 0.2, 1e-300]
    for some in (values[:3], values):
        assert hj.diagnose(run(trials=1, sweep={"tau": some}), "band").tau.values.tolist() == some


@functools.cache
def diagnosed(seed):
    sweep = {"tau": [0.1, 0.3], "game": GAMES[:2]}
    result = run(GAMES[0], seed=seed, sweep=sweep)
    names = ["exact", "logit", "band", "guaranteed", "error", "logit_error", "exploitability"]
    return result, hj.diagnose(result, [*names, "tracking_error", "locked_in", "delta", "lyapunov"])


def by_trial(data, change):
    """Apply a change to the variables that have trials."""
    return data.assign({name: change(x) for name, x in data.items() if "trial" in x.dims})


@st.composite
def operation(draw):
    name = draw(st.sampled_from(["tau", "game", "trial", "stage", "agent", "state", "action"]))
    picks = draw(st.lists(st.integers(0, 3), min_size=1, max_size=4, unique=True))

    def places(data):
        return list(dict.fromkeys(pick % data.sizes[name] for pick in picks))

    def hidden(data):
        return xr.DataArray(np.arange(data.sizes["trial"]) != 0, dims="trial")

    changes = {
        "select": lambda x: x.isel({name: places(x)}),
        "pick": lambda x: x.isel({name: places(x)[0]}),
        "drop": lambda x: x.isel({name: places(x)[0]}, drop=True),
        "rejoin": lambda x: xr.concat([x.isel({name: [i]}) for i in places(x)], name, "minimal"),
        "transpose": lambda x: x.transpose(name, ...),
        "mask": lambda x: by_trial(x, lambda y: y.where(hidden(x))) if "trial" in x.dims else x,
    }
    change = changes[draw(st.sampled_from(sorted(changes)))]
    return lambda data: change(data) if name in data.dims else data


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(operation(), min_size=1, max_size=3), st.booleans(), st.booleans())
def test_diagnosing_commutes_with_operations_or_is_refused(tmp_path_factory, changes, join, save):
    result, report = diagnosed(0)
    if join:
        result, report = (
            xr.concat(x, "trial", "minimal") for x in zip(*map(diagnosed, (0, 1)), strict=True)
        )
    report = report.assign_coords(action=result.action)  # so that both meet the same changes
    for change in changes:
        result, report = change(result), change(report)
    result = reopened(result, tmp_path_factory.mktemp("saved")) if save else result
    with contextlib.suppress(InputError):
        found = hj.diagnose(result)
        shared = [name for name in report if name in found]
        assert {"exact", "error"} <= set(shared)
        assert_same_numbers(found[shared], report[shared])
    with contextlib.suppress(InputError):
        PLOTS[len(changes) + join - save](result)
    plt.close("all")
