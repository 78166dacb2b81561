"""A user's arrays as a game's tables, and the checks of the rewards."""

import numpy as np
from numpy.typing import ArrayLike

from hetjax import checks
from hetjax.checks import InputError
from hetjax.numerics.arrays import Flags, Floats


def as_table(
    name: str, value: ArrayLike, axes: str, shape: tuple[int, ...] | None = None
) -> Floats:
    table = np.array(checks.floats(name, value), order="C", copy=None)
    if table.ndim != axes.count(",") + 1 or not table.size or shape not in (None, table.shape):
        wanted = f"shape {shape}" if shape else "no empty axis"
        raise InputError(f"{name} has shape {table.shape}; give an array [{axes}] with {wanted}.")
    return table


def as_rewards(name: str, value: ArrayLike) -> Floats:
    table = checks.floats(name, value)
    return as_table(name, table, "s, a1, a2, outcome" if table.ndim == 4 else "s, a1, a2")


def check_rewards(name: str, table: Floats, padding: Flags, probabilities: Floats) -> None:
    """Refuse a wrong shape, or a reward that is not finite. If it is never paid, set it to 0."""
    if table.shape not in (padding.shape, probabilities.shape):
        raise InputError(
            f"{name} has shape {table.shape}; give an array [s, a1, a2] with shape "
            f"{padding.shape}, or {probabilities.shape} if it depends on the outcome."
        )
    never = padding if table.ndim == 3 else padding[..., None] | (probabilities == 0)
    table[never & ~np.isfinite(table)] = 0
    check_finite(name, table)


def check_finite(name: str, table: Floats) -> None:
    if not np.isfinite(table).all():
        index = np.argwhere(~np.isfinite(table))[0].tolist()
        raise InputError(f"{name}{index} is {table[*index]}; give a finite number.")


def expected(rewards: Floats, probabilities: Floats) -> Floats:
    """Average over the outcomes. A reward that is the same for all of them is not rounded."""
    if rewards.ndim == 3:
        return rewards
    likeliest = np.take_along_axis(rewards, probabilities.argmax(-1)[..., None], -1)
    is_sure = ((rewards == likeliest) | (probabilities == 0)).all(-1)
    return np.where(is_sure, likeliest[..., 0], (rewards * probabilities).sum(-1))


def grain(rewards: Floats) -> float:
    return float(abs(rewards[rewards != 0]).min()) if rewards.any() else 0.0
