"""What can be kept beside `v`, `q`, `pi` and `visits`."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.experiment.variables import STANDARD
from hetjax.learners.built_in import TABLES
from tests.helpers import LOTTERIES, PAPER, SMOOTH, B, adding, assert_same_paths, awkward_game

SWAPPING = hj.stochastic_game(
    [B, 10 * B], np.broadcast_to(np.eye(2)[::-1, None, None], (2, 2, 2, 2)), 0.5, start=0
)
FIXED = hj.Stationary([[1, 0], [0, 1]]), hj.Stationary([0, 1])


@pytest.mark.parametrize("backend", ["kernel", "numpy"])
def test_the_records_of_fixed_play(backend):
    keep = ["policy", "reward", "plays", "position"]
    result = hj.simulate(SWAPPING, FIXED, 5, 1, record=[0, 1, 2, 5], keep=keep, backend=backend)
    one = result.sel(trial=0)
    assert one.reward.values.tolist() == [[0, 0], [-1, 1], [9, -9], [17, -17]]
    assert one.position.values.tolist() == [0, 1, 0, 1]
    assert one.plays.sel(stage=5).values.tolist() == [[[0, 3], [0, 0]], [[0, 0], [0, 2]]]
    assert one.plays.dims == ("stage", "state", "action1", "action2")
    assert one.policy.sel(stage=5).values.tolist() == [[[1, 0], [0, 1]], [[0, 1], [0, 1]]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "agents",
    [
        (hj.JointQ(0.3, epsilon=0.2), hj.QLearning()),
        (hj.ActorCritic(), hj.JointQ(synchronous=True)),
    ],
)
def test_every_record_is_the_same_on_every_path(agents):
    keep = [*STANDARD, "belief", "joint_q", "tries" if agents[1].alpha.exponent < 0.9 else "logits"]
    assert set(keep) < {*STANDARD, *TABLES}
    kernel, *others = (
        hj.simulate(awkward_game(), agents, 60, 2, record=5, keep=keep, backend=x)
        for x in ("kernel", "vmap", "numpy")
    )
    for other in others:
        assert_same_paths(kernel, other)
    assert (kernel.plays.sum(["action1", "action2"]) == kernel.visits).all()
    earned = (kernel.plays.values * awkward_game().rewards).sum((-3, -2, -1))
    np.testing.assert_array_equal(kernel.reward.sel(agent=1), earned)


def test_keeping_more_changes_no_play_and_a_summary_has_it_too():
    keep = list(STANDARD)
    full, summary = (hj.simulate(PAPER, SMOOTH, 200, keep=keep, summary=x) for x in (False, True))
    assert_same_paths(full[["v", "q", "pi", "visits"]], hj.simulate(PAPER, SMOOTH, 200), 0)
    assert_same_paths(summary.sel(statistic="mean"), full.mean("trial"))
    softmax = np.exp(full.q / 0.1) / np.exp(full.q / 0.1).sum("action")
    np.testing.assert_allclose(full.policy, softmax, atol=1e-12)


def test_sums_in_float32_keep_their_digits():
    game, agents = hj.matrix_game([[2**-10 + 1]]), [hj.Stationary([1])] * 2
    stages = 2**24 + 3
    result = hj.simulate(
        game, agents, stages, 1, record=1, keep=["reward", "plays"], dtype="float32"
    )
    assert (result.plays.item(), result.reward.values.max()) == (stages, stages * (2**-10 + 1))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("game", LOTTERIES, ids=repr)
def test_rewards_by_outcome_on_every_path(game):
    kernel, *others = (
        hj.simulate(game, SMOOTH, 60, 2, keep=["q", "reward"], backend=x)
        for x in ("kernel", "vmap", "numpy")
    )
    for other in others:
        assert_same_paths(kernel, other)


def test_a_coin_pays_its_sides_and_the_model_its_mean():
    chances = np.full((1, 1, 1, 2), [0.25, 0.75])
    coin = hj.sparse_game([[[[8, -4]]]], 0 * chances, chances, 0)
    agents = hj.LocalQ(alpha=1.0), hj.LocalQ(theta=0, alpha=1.0)
    sweep = {"game": [coin, hj.matrix_game([[-1]])]}
    result = hj.simulate(coin, agents, 1, 4000, sweep=sweep, keep=["q", "reward"]).squeeze()
    paid = result.reward.sel(agent=1, game=0)
    assert (set(paid.values), coin.rewards.item()) == ({8, -4}, -1)
    assert (paid == 8).mean() == pytest.approx(0.25, abs=0.025)
    assert (result.q.sel(agent=1) == -1).all()
    assert (result.q.sel(agent=2) == result.reward.sel(agent=2)).all()
    assert (result.reward.sel(agent=1, game=1) == -1).all()


def naming(tables):
    namespace = {"tables": lambda self, v: tables(v)}
    rule = dataclasses.make_dataclass(
        "Own", [], bases=(adding(lambda: 1),), namespace=namespace, frozen=True
    )
    return jax.tree_util.register_dataclass(rule)()


def test_a_users_rule_names_its_own_tables(tmp_path):
    rule = naming(lambda v: {"powers": (("state", "power"), v[:, None] ** jnp.arange(3))})
    hj.simulate(PAPER, (SMOOTH[0], rule), 3, 1, keep=["v", "powers"]).to_netcdf(tmp_path / "r.nc")
    assert hj.diagnose(tmp_path / "r.nc", "error").error.notnull().all()
    powers = hj.simulate(PAPER, (SMOOTH[0], rule), 3, 1, keep="powers").powers.sel(trial=0, stage=3)
    np.testing.assert_array_equal(powers, [np.full((2, 3), np.nan), [[1, 3, 9]] * 2])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (lambda v: {"mien": (("state",), v)}, "Did you mean 'mien'"),
        (lambda v: [v], "return a dict"),
        (lambda v: {"mine": v}, "malformed"),
        (lambda v: {"mine": (("state",), v[:1])}, "'state' of size 1"),
        (lambda v: {"mine": (("trial",), v)}, "'trial' of size 2"),
    ],
)
def test_a_bad_table_is_refused(tables, message):
    with pytest.raises(ValueError, match=message):
        hj.simulate(PAPER, (naming(tables), SMOOTH[0]), 3, keep="mine")


def test_an_axis_may_have_the_name_of_a_record_that_is_not_kept():
    sweep = {"policy": {"a": {}}}
    assert hj.diagnose(hj.simulate(PAPER, SMOOTH, 5, sweep=sweep)).error.dims[0] == "policy"
    with pytest.raises(ValueError, match="rename the axis"):
        hj.simulate(PAPER, SMOOTH, 5, sweep=sweep, keep="policy")
