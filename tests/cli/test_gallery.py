"""The replications at a small size, against the published figures; and the faults of measures."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from hetjax.experiment import config


@pytest.fixture
def measures(hetjax):
    def run(name, *overrides):
        options = (word for override in overrides for word in ("--set", override))
        finished = hetjax("run", name, "--out", "out", *options)
        assert finished.code == 0, finished.err
        return pd.read_csv("out/measures.csv", index_col="measure")

    return run


@pytest.mark.slow
def test_asker_has_both_published_ends(measures):
    table = measures("asker", "sweep.theta=[0, 1]").dropna()
    assert len(table) == 6
    assert table["published"].between(table["low"] - 1e-4, table["high"] + 1e-4).all()
    assert Path("out/sweep.png").exists()


@pytest.mark.slow
def test_askers_five_firms_end_at_the_published_price(measures):
    table = measures("asker_firms", "game.firms=5", "trials=24", "sweep.theta=[0]").dropna()
    assert table.index.tolist()[-1] == "share above 2.03"
    assert table["published"].tolist() == [2.03, 2.03, 2.03, 0.121]
    assert table["published"].between(table["low"] - 5e-3, table["high"] + 5e-3).all()


@pytest.mark.slow
def test_waltmans_three_firms_make_the_published_output_and_less_than_nash(measures):
    ((low, high, published),) = measures("waltman", "trials=8")[["low", "high", "published"]].values
    assert low < published == 25.1 < high < 27


@pytest.mark.slow
def test_calvano_has_the_published_gain_and_cycles(measures):
    table = measures("calvano", "trials=24", "figure=[]", "record=1").drop("stages to stop")
    assert table["published"].between(table["low"], table["high"]).all()


@pytest.mark.slow
def test_littmans_learners_beat_random_play_and_only_minimax_q_resists(measures):
    table = measures("littman", "trials=2", "figure=[]")
    assert table.loc["wins against random", "estimate"].between(0.98, 1).all()
    resists = table.loc["wins against the best reply"].set_index("learner")["estimate"] > 0.05
    assert resists.to_dict() == {"MR": True, "MM": True, "QR": False, "QQ": False}


@pytest.mark.slow
def test_only_optimism_converges_in_the_last_iterate(measures):
    table = measures("last_iterates", "trials=8", "record=1", "figure=[]")
    last = table.loc["exploitability of the last policy"].set_index("rules")["estimate"]
    assert last.filter(like="optimistic").max() < 1e-9 < 0.5 < last[["Hedge", "gradient"]].min()
    assert table.loc["exploitability of the average", "high"].max() < 0.03


@pytest.mark.slow
def test_jordans_pennies_converge_where_the_linear_theory_says(measures):
    """With steps a, b and c, 1 + 1 / τ³ must be below (a + b + c) (ab + bc + ca) / abc."""
    table = measures(
        "study_mixed_jordan", "trials=2", "figure=[]", "sweep.tau=[0.18, 0.23, 0.47, 0.6]"
    )
    shares = table.pivot(index="steps", columns="tau", values="estimate")
    assert shares.loc["all 0.01"].tolist() == [0, 0, 0, 1]  # above 0.5
    assert shares.loc["0.1, 0.01 and 0.001"].tolist() == [0, 1, 1, 1]  # above 0.2015


@pytest.mark.slow
def test_a_denser_network_needs_more_exploration(measures):
    table = measures("networks", "trials=2", "figure=[]", "sweep.tau=[0.1, 1, 3.5]")
    shares = table.pivot(index="density", columns="tau", values="estimate")
    assert (shares.loc[0.05].tolist(), shares.loc[1].tolist()) == ([0, 1, 1], [0, 0, 1])


def test_a_general_sum_report_begins_with_welfare_and_regret(hetjax):
    Path("mine.toml").write_text(
        "stages=10\ntrials=2\nbackend='numpy'\nkeep=['v', 'reward', 'regret']\nrecord=2\n"
        "game.name='prisoners_dilemma'\nagents={rule='stationary', strategy=[1, 0]}"
    )
    lines = hetjax("run", "mine.toml", "--out", "out").out.splitlines()
    assert (lines[3].split(), lines[5].split()) == (["welfare", "cce_gap"], ["6", "2"])
    first = pd.read_csv("out/summary.csv").iloc[0, 3:8].to_dict()
    assert first == {"welfare": 6, "cce_gap": 2, "reward": 3, "late_reward": 3, "average_regret": 2}


def test_a_temperature_that_falls_cures_lock_in(measures):
    table = measures("sayin_cure", "trials=40", "sweep.tau2_scale=[0.002, 10]", "figure=[]")
    fixed, falling = table.loc["share inside the band", "estimate"]
    assert 0.3 < fixed < 0.7 < 0.95 < falling


@pytest.mark.parametrize(
    "name",
    [name for name, path in config.shipped().items() if "[full]" in path.read_text("utf-8")],
)
def test_the_full_size_is_no_smaller(name):
    usual, full = (config.load(config.locate(name), full=x) for x in (False, True))
    assert full.name == f"{name}-full"
    assert (
        full.experiment.runs * full.experiment.stages
        >= usual.experiment.runs * usual.experiment.stages
    )


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ('kind = "prize"', "Did you mean 'price'"),
        ('kind = "price"', "labels are numbers"),
        ('kind = "cycle_length"', "transitions are certain"),
        ('kind = "stopped_at"', "add until"),
        ('kind = "total_action"', "labels are numbers"),
        ('kind = "price", last = 5', "set record = { last = 5 }"),
        ('kind = "cycle_length", last = 5', "last goes with"),
        ('kind = "wins"', "against goes with"),
        ('kind = "cce_gap"', "needs a game of one state"),
        ('kind = "swing"', "needs several records"),
        ('kind = "swing", last = 5000', "needs 5,000 records"),
        ('kind = "punishment_length"', "transitions are certain"),
        ('kind = "price", strategies = "policy"', "strategies goes with"),
        ('kind = "wins", against = { rul = "q_learning" }', "against.rul: unknown key"),
        ('kind = "greedy_reward", within = 3', "give two numbers"),
        (
            'kind = "greedy_reward", published = { senario = "a", value = 1 }',
            "Did you mean 'scenario'",
        ),
    ],
)
def test_a_measure_that_cannot_be_taken_is_refused_before_the_run(hetjax, measure, message):
    options = (
        "--set",
        "keep=['policy', 'position']",
        "--set",
        f'measure=[{{ name = "m", {measure} }}]',
    )
    finished = hetjax("run", "paper", *options)
    assert (finished.code, message in finished.err) == (2, True), finished.err
    assert not Path("results").exists()


def test_wins_are_refused_for_three_agents_before_the_run(hetjax):
    wins = 'measure=[{ name = "m", kind = "wins", against = "uniform" }]'
    finished = hetjax("run", "waltman", "--set", wins)
    assert (finished.code, "wins needs a game of two agents" in finished.err) == (2, True)


@pytest.mark.parametrize(
    "settings",
    [
        ("name='congestion', agents=3, slopes=[1, 3], delays=[2, 0]", "delays=[[0, 1], [4, 1]]"),
        pytest.param(
            ("name='bertrand', prices=3, cost=0, firms=3, memory=1, discount=0.5", "cost=[1, 2]"),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_result_of_a_catalogue_function_is_repeated_from_its_file(hetjax, settings):
    game, sweep = settings
    Path("mine.toml").write_text(f"stages=20\ntrials=2\nkeep=['q']\ngame={{{game}}}\nsweep.{sweep}")
    for source, out in (("mine.toml", "first"), ("first/result.nc", "again")):
        finished = hetjax("run", source, "--out", out)
        assert finished.code == 0, finished.err
    first, again = (xr.load_dataset(f"{out}/result.nc").q for out in ("first", "again"))
    assert first.equals(again)
    assert first[0].values.tolist() != first[1].values.tolist()


@pytest.mark.slow
def test_three_firms_have_the_published_table(measures):
    table = measures("calvano_three", "trials=16").drop("stages to stop")
    assert table["published"].between(table["low"], table["high"]).all()
