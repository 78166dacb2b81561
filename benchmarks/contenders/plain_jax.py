"""The rule as one would first write it in JAX: `vmap` of a `scan`, `jax.random` and `.at[]`."""

import jax
import jax.numpy as jnp

from benchmarks.contenders import ALPHA_EXPONENT, BETA_EXPONENT, TAU, THETAS, Job, Run
from hetjax.engine.vmap import compiler_options

STRIDE = 50  # stages in one call, so that one compilation serves any horizon


def prepare(job: Job) -> Run:
    jax.config.update("jax_enable_x64", True)
    r, p = jnp.asarray(job.rewards), jnp.asarray(job.probabilities)
    seats = (r, p), (-r.swapaxes(1, 2), p.swapaxes(1, 2))
    states, actions, _ = r.shape

    def stage(carry: tuple, _: None) -> tuple:
        key, s, visits, q, v = carry
        key, *keys = jax.random.split(key, 6)
        mu = jax.nn.softmax(q[:, s] / TAU)
        a = [jax.random.choice(keys[i], actions, p=mu[i]) for i in (0, 1)]
        s_next = jax.random.choice(keys[2], states, p=p[s, *a])
        alpha, beta = (visits[s] + 1) ** -ALPHA_EXPONENT, (visits[s] + 1) ** -BETA_EXPONENT
        for i, (rewards, transitions) in enumerate(seats):
            own, other, row = a[i], a[1 - i], q[i, s]
            modelled = rewards[s, :, other] + job.discount * transitions[s, :, other] @ v[i]
            sampled = rewards[s, own, other] + job.discount * v[i, s_next]
            blind = row.at[own].add(jnp.minimum(1, alpha / mu[i, own]) * (sampled - row[own]))
            seen = jax.random.uniform(keys[3 + i]) < THETAS[i]
            q = q.at[i, s].set(jnp.where(seen, row + alpha * (modelled - row), blind))
            v = v.at[i, s].add(beta * (mu[i] @ row - v[i, s]))
        return (key, s_next, visits.at[s].add(1), q, v), None

    scan = jax.vmap(lambda carry: jax.lax.scan(stage, carry, length=STRIDE)[0])
    # Only the cure for jaxlib's miscompilation is taken from hetjax.
    advance = jax.jit(scan, compiler_options=compiler_options(jax.default_backend()))

    def run(stages: int) -> float:
        shapes = (states,), (2, states, actions), (2, states)
        keys = jax.random.split(jax.random.key(0), job.trials)
        carry = keys, jnp.zeros(job.trials, int), *(jnp.zeros((job.trials, *x)) for x in shapes)
        for _ in range(stages // STRIDE):
            carry = advance(carry)
        return float(jax.device_get(carry[-1])[:, 0].mean())

    return run
