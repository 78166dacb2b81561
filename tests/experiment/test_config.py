import contextlib
import dataclasses
import hashlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.checks import InputError
from hetjax.experiment import config
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.formats import toml
from hetjax.results import provenance
from tests.helpers import FIXTURES, PAPER, B

BASE = 'stages = 100\n[game]\nname = "paper_example"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        (tmp_path / "mine.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return config.load(tmp_path / "mine.toml", overrides).experiment

    return load


@pytest.mark.parametrize("name", config.shipped())
def test_shipped_configs_load_and_survive_being_stored(name):
    stored = provenance.to_json(config.load(config.locate(name)).experiment)
    assert provenance.to_json(provenance.from_json(stored)) == stored


def test_every_part_of_a_config_reaches_the_experiment(load):
    experiment = load("""
        stages = 1e3
        trials = 5
        keep = ["v"]
        game = { rewards = [[3, -1], [-2, 1]], discount = 0.5 }
        agent1 = { rule = "individual_q", tau = 0.5, alpha = { rate = 2 } }
        agent2 = { rule = "stationary", strategy = [0.25, 0.75] }
        [sweep]
        tau = { logspace = [0.001, 0.1, 3] }
        scenario.a = { theta1 = 0.5 }
    """)
    grid = experiment.grid
    assert (experiment.stages, experiment.trials, experiment.keep) == (1000, 5, ("v",))
    assert (grid.game.rewards.tolist(), grid.game.discount) == ([B.tolist()], 0.5)
    assert grid.agents[0] == hj.individual_q(0.5, alpha=hj.Power(0.96, rate=2))
    assert [axis.labels.tolist() for axis in grid.axes] == [[0.001, 0.01, 0.1], ["a"]]


def test_schedules_draws_memory_stopping_and_swaps_reach_the_experiment(load):
    experiment = load("""
        stages = 10
        keep = ["reward", "belief"]
        until = { stable = 1e3 }
        game = { name = "matching_pennies", memory = 2, discount = 0.9 }
        [agent1]
        alpha = 0.1
        beta = { schedule = "exponential", rate = 0.5 }
        tau = { exponent = 1, scale = 50, floor = 0.1, clock = "Stage" }
        initial_q = { low = 10, high = "20" }
        [sweep]
        rule.a.agent2 = { rule = "joint_q", epsilon = { rate = 2 } }
        rule.b = { agent2 = { rule = "actor_critic" }, optimizer2 = "Adam", alpha1 = 0.5 }
        epsilon2_rate = [3]
    """)
    first = hj.LocalQ(
        1, hj.Power(1, 1, 50, "stage", 0.1), 0.1, hj.Exponential(0.5), initial_q=hj.Uniform(10, 20)
    )
    assert [agents for _, agents in experiment.grid.cells([0, 1])] == [
        (first, hj.JointQ(epsilon=hj.Exponential(3))),
        (dataclasses.replace(first, alpha=0.5), hj.ActorCritic("adam")),
    ]
    assert (experiment.until, experiment.grid.game.shape) == (hj.Stable(1000), (16, 2, 2))
    stored = provenance.to_json(experiment)
    assert provenance.to_json(provenance.from_json(stored)) == stored


@pytest.mark.parametrize(
    ("agents", "sweep", "digest"),
    [
        ((hj.JointQ(0.1), hj.QLearning()), {"epsilon": [0.2, 0.3]}, "857c3e570cb6e9ce"),
        (
            (hj.ActorCritic("adam"), hj.Stationary([0.5, 0.5])),
            {"policy": {"a": {"alpha1_rate": 2}}},
            "b8fffeb30b56d737",
        ),
    ],
)
def test_an_experiment_keeps_the_fingerprint_that_the_first_release_gave_it(agents, sweep, digest):
    text = provenance.to_json(Experiment(make_grid(PAPER, agents, sweep), 5, 1))
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == digest


def test_overrides_are_toml_values_or_bare_words(load):
    experiment = load(BASE, "agent2.alpha.exponent=0.7", "agent1.ties=first", "game.discount=0.1")
    assert experiment.grid.agents == (hj.LocalQ(ties="first"), hj.LocalQ(alpha=hj.Power(0.7)))
    assert experiment.grid.game.discount == 0.1


def test_a_partial_step_size_keeps_the_named_rules_own_default(load):
    experiment = load(BASE, "agent1.rule=fictitious_play", "agent1.alpha.rate=2")
    assert experiment.grid.agents[0].alpha == hj.Power(1, rate=2)


def test_all_faults_are_reported_together_each_with_its_key(load):
    with pytest.raises(ValueError, match="8 faults") as raised:
        load("""
            trails = 3
            seed = -1
            game = { name = "paper_exmaple" }
            agent1 = { theta = 1.5, alpha = { exponnent = 1 } }
            agent2 = { tau = -1 }
            sweep = { theta2 = [] }
        """)
    for fault in [
        "trails: unknown key. Did you mean 'trials'?",
        "stages: missing",
        "seed: seed is -1",
        "game: name is 'paper_exmaple', which is unknown. Did you mean 'paper_example'?",
        "agent1.theta: theta is 1.5",
        "agent1.alpha.exponnent: unknown key. Did you mean 'exponent'?",
        "agent2.tau: tau is -1",
        "sweep.theta2: sweep 'theta2' is empty",
    ]:
        assert fault in str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stages = = 1", "not valid TOML.*line 1"),
        ("stages = 1\ngame.rewards = [[nan]]", r"game: .*\[0, 0\] is nan"),
        ("stages = 1\ngame = 3", "game: 3 is not a table"),
        ("format_version = 2\n" + BASE, "newer than"),
        (BASE + "[agent1]\nrule = 'individual_q'", "agent1.tau: missing"),
        (BASE + "[agent1]\ntau = \"__import__('os')\"", "agent1.tau: .* give a number"),
        ("until = 5\n" + BASE, "until: .* stable = 1000"),
        ("keep = ['rewad']\n" + BASE, "keep: .* Did you mean 'reward'"),
        ("stages = 1\ngame = { name = 'blotto', memory = 1 }", "needs a discount"),
        (BASE + "[agent1]\ntau = { scale = 2 }", "agent1.tau.rate: missing"),
        (BASE + "[sweep]\nr.a.agent2 = { tua = 1 }", "sweep.r.a.agent2.tua: unknown key"),
        (BASE + "[sweep]\ntau = { logspace = [0, 1, 3] }", "sweep.tau: .* above 0"),
        (BASE + "[sweep]\ncase.a = { tua = 1 }", "sweep.case.a.tua: .* Did you mean 'tau'"),
    ],
)
def test_bad_configs_are_refused(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


CLEAN = """# Café
stages = 100000
summary = true
game = { rewards = [[0.5, -1], [-0.25, 1]] }
agent1 = { rule = "individual_q", tau = 0.25 }
"""


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.strip().encode("utf-16"),
        CLEAN.upper(),
        CLEAN.replace("100000", "1e5").replace("0.25", "1/4").replace("0.5", ".5"),
        CLEAN.replace("-", "\u2212").replace(" = ", "\u00a0=\t"),
        CLEAN.replace('"individual_q"', "“individual_q”").replace("= 0.25", '= "1/4"'),
    ],
)
def test_a_config_as_people_save_it_is_the_same_experiment(load, saved):
    assert provenance.to_json(load(saved)) == provenance.to_json(load(CLEAN))


def test_a_version_1_config_loads():
    experiment = config.load(FIXTURES / "config-v1.toml").experiment
    assert experiment.grid.shape == (3, 2)
    assert experiment.grid.game.labels.states == ("calm", "storm")
    assert experiment.grid.agents[1] == hj.LocalQ(0.5, 0.1, hj.Power(0.8, 2, 0.5), ties="first")


@given(st.text("[]{}\"'=.,#/\n\\ 10e-−ab“”", max_size=40))
def test_any_text_is_toml_or_our_own_error(source):
    with contextlib.suppress(InputError):
        assert isinstance(toml.parse(source), dict)


@pytest.mark.parametrize("source", ["a = " + "[" * 10**5, "a" + ".a" * 10**5 + " = 1"])
def test_deep_nesting_is_refused(source):
    with pytest.raises(ValueError, match="nested more than 32"):
        toml.parse(source)
