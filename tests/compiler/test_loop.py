"""The loop over stages: runs that halt, and the facts that it builds in."""

import numpy as np
import pytest

from hetjax.compiler import compiling, facts, lowering
from hetjax.compiler.rewriting import rewrite
from hetjax.compiler.tracing import flatten, jaxpr_of
from tests.compiler.oracle import RUNS


def loop(step, shared, own, turns, width, known=facts.Facts(), halts=False):  # noqa: B008
    program = rewrite(flatten(jaxpr_of(step, *shared, *(x[0] for x in own))))
    lowered = lowering.lower_loop(program, len(shared), width, known, halts)
    compiling.Function(lowered, compiling.host()).bind(RUNS, [*shared, *own])(turns)


@pytest.mark.parametrize("width", [1, 4, 8])
def test_a_run_that_halts_stays_as_it_is_while_its_neighbours_go_on(width):
    def step(limit, count, table):
        return count + 1, table.at[count].add(1.0), count >= limit

    limits = np.array([0, 3, 3, 3, 2, 2, 2, 2, 50, 9, 0, 20, *[50] * 4])
    counts, tables = np.zeros(RUNS, int), np.zeros((RUNS, 40))
    loop(step, [], [limits, counts, tables], 20, width, halts=True)
    np.testing.assert_array_equal(counts, np.minimum(limits, 20))
    np.testing.assert_array_equal(tables, np.arange(40) < counts[:, None])
