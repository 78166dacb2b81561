"""The paper's assumptions. Each check returns, in plain words, the ways in which it fails."""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hetjax.games.game import Game
from hetjax.learners.local_q import LocalQ
from hetjax.numerics.schedules import Power, StepSize

Reasons = list[str]

#: A smaller probability is taken for the rounding of a 0.
LEAST_CHANCE = 1e-12
# Wide enough for the rounding of a computed setting, even in float32.
_MARGIN = 1e-6


def is_surely_below(small: float, large: float) -> bool:
    """Tell whether `small < large` by more than rounding could explain."""
    return small < large - _MARGIN * abs(large) and large - small > LEAST_CHANCE


def beyond_the_paper(game: Game, agent: LocalQ, seat: int) -> Reasons:
    """Find settings that the paper's model lacks. The other checks assume that there are none."""
    name, reasons = f"Agent {seat + 1}", []
    if callable(agent.tau):
        reasons.append(f"{name}'s tau is a schedule, and the paper covers only a fixed one.")
    if agent.feedback != "action":
        reasons.append(f"{name} sees the opponent's policy, and the paper's agents see actions.")
    for field, step in (("alpha", agent.alpha), ("beta", agent.beta)):
        if isinstance(step, Power) and step.floor:
            reasons.append(f"{name}'s {field} has a floor, so it does not go to 0.")
        if isinstance(step, Power) and step.clock == "stage" and game.shape[0] > 1:
            reasons.append(f"{name}'s {field} counts stages, and the paper counts visits.")
    if game.outcome_rewards is not None and agent.theta * agent.knows_model < 1:
        own, expected = game.outcome_rewards[seat], (game.rewards, game.column_rewards)[seat]
        if ((own != expected[..., None]) & (game.probabilities > 0))[game.playable].any():
            reasons.append(f"{name} learns from random rewards, and the paper's are fixed.")
    return reasons


def in_family(agent: LocalQ, seat: int) -> Reasons:
    if agent.tau or (agent.theta == 1 and agent.knows_model):
        return []
    lack = f"theta = {agent.theta:g}" if agent.knows_model else "no model"
    return [
        f"Agent {seat + 1} has tau = 0 with {lack}, so it never explores; the paper excludes it."
    ]


def alpha_decays(agent: LocalQ, seat: int) -> Reasons:
    """Assumption 1."""
    return _exponent_within(agent.alpha, 1, f"agent {seat + 1}'s alpha", 0.5 if agent.tau else 0)


def beta_decays(agent: LocalQ, seat: int) -> Reasons:
    """Assumption 2."""
    return _exponent_within(agent.beta, 2, f"agent {seat + 1}'s beta", 0)


def beta_is_slower(agent: LocalQ, seat: int) -> Reasons:
    """Assumption 3. For `Power` steps it is the same as β / α → 0."""
    alpha, beta = agent.alpha, agent.beta
    if not (isinstance(alpha, Power) and isinstance(beta, Power)):
        return []  # assumptions 1 and 2 report a schedule that cannot be checked
    if is_surely_below(alpha.exponent, beta.exponent):
        return []
    return [
        f"Assumption 3 fails: agent {seat + 1}'s beta must decay faster than its alpha, but their "
        f"exponents are {beta.exponent:g} and {alpha.exponent:g}."
    ]


def step_ratio(first: StepSize, second: StepSize) -> tuple[float | None, Reasons]:
    """Return the limit of α1 / α2, if the two are comparable."""
    if not (isinstance(first, Power) and isinstance(second, Power)) or first.floor or second.floor:
        return None, []
    if first.exponent != second.exponent:
        return None, [
            f"The alphas are not comparable: their exponents, {first.exponent:g} and "
            f"{second.exponent:g}, differ, so their ratio goes to 0 or to infinity."
        ]
    with np.errstate(over="ignore"):
        rates = np.float64(second.rate / first.rate) ** first.exponent
    return float(first.scale / second.scale * rates), []


@functools.lru_cache(maxsize=8)
def states_connect(game: Game, greedy: tuple[bool, bool]) -> tuple[str, ...]:
    """Assumption 4. A move counts if it is possible whatever the agents with τ = 0 play."""
    states = game.shape[0]
    s, a, b, k = np.nonzero((game.probabilities > LEAST_CHANCE) & game.playable[..., None])
    edges = s * states + (k if game.successors is None else game.successors[s, a, b, k])
    choices, needed = np.zeros_like(s), np.ones(states, int)
    for action, legal, is_greedy in zip((a, b), game.legal, greedy, strict=True):
        if is_greedy:
            choices, needed = choices * legal.shape[1] + action, needed * legal.sum(1)
    pairs = game.shape[1] * game.shape[2]
    edges, covered = np.unique(np.unique(edges * pairs + choices) // pairs, return_counts=True)
    sources, targets = np.divmod(edges[covered == needed[edges // states]], states)
    graph = sparse.coo_array((np.ones(len(sources)), (sources, targets)), shape=(states, states))
    count, component = connected_components(graph, connection="strong")
    if count == 1:
        return ()
    names = game.labels.states or range(states)
    proviso = ", whatever the agents with tau = 0 do" if any(greedy) else ""
    return (
        f"Assumption 4 fails: play cannot get from state {names[0]} to state "
        f"{names[(component != component[0]).argmax()]} and back{proviso}.",
    )


def _exponent_within(step: StepSize, assumption: int, name: str, above: float) -> Reasons:
    if not isinstance(step, Power):
        return [f"Assumption {assumption} cannot be checked: {name} is a schedule, not a Power."]
    if is_surely_below(above, step.exponent) and step.exponent <= 1:
        return []
    return [
        f"Assumption {assumption} fails: {name} has exponent {step.exponent:g}, which must be "
        f"above {above:g} and at most 1."
    ]
