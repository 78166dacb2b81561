"""Under `until`, takes the stopped runs out of the back end, so that they cost no more time."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np

from hetjax.backend import STOP, Backend, Batch, Handed, Played
from hetjax.numerics.arrays import Arrays, Flags

# Reloading copies every run's state, so it waits until this share of them has stopped.
_WORTH_RELOADING = 1 / 16


class Thinning:
    """A `Backend` that seems to play a whole batch, while `inner` has only the runs still going."""

    def __init__(self, inner: Backend) -> None:
        self._inner, self.name, self.device = inner, inner.name, inner.device
        self.batch_size, self.records_per_chunk = inner.batch_size, inner.records_per_chunk
        self.working_bytes = 3 * inner.working_bytes // 2

    def load(
        self, batch: Batch, seed: int, saved: Arrays | None = None, handed: Handed | None = None
    ) -> None:
        self._batch, self._seed, self._going = batch, seed, np.arange(len(batch.trial))
        self._states: Arrays = {}  # of all runs, but current only for those taken out
        self._last: Arrays = {}  # the last records of the runs taken out
        self._inner.load(batch, seed, saved, handed)
        self.name = self._inner.name  # a batch can make the kernel fall back

    def advance(self, spans: Sequence[int], is_recorded: bool = True) -> Iterator[Played]:
        count = len(self._batch.trial)
        records = {
            name: x[:, None].repeat(len(spans), 1)
            for name, x in self._last.items()
            if is_recorded or name == STOP
        }
        fault = np.zeros(count, np.int32)
        shards = self._inner.advance(spans, is_recorded) if self._going.size else ()
        for played in shards:
            runs = self._going[played.runs]
            fault[runs] = played.fault
            for name in played.records if is_recorded else [STOP]:
                x = played.records[name]
                if name not in records:
                    records[name] = np.empty((count, *x.shape[1:]), x.dtype)
                records[name][runs] = x
        has_stopped = records[STOP][self._going, -1, 1] > 0
        if has_stopped.any() and has_stopped.mean() >= _WORTH_RELOADING:
            if is_recorded:
                self._last = {name: x[:, -1].copy() for name, x in records.items()}
                self._keep_only(~has_stopped)
            else:  # a run needs a whole record before it is taken out
                next(self.advance([0]))
        yield Played(slice(0, count), records, fault)

    def snapshot(self) -> Arrays:
        self._update_states()
        return {name: x.copy() for name, x in self._states.items()}

    def by_name(self, snapshot: Arrays) -> Arrays:
        return self._inner.by_name(snapshot)

    def close(self) -> None:
        self._states = self._last = {}
        self._inner.close()

    def _keep_only(self, chosen: Flags) -> None:
        self._update_states()
        self._going = self._going[chosen]
        if self._going.size:
            batch, saved = jax.tree.map(lambda x: x[self._going], (self._batch, self._states))
            self._inner.load(batch, self._seed, saved)

    def _update_states(self) -> None:
        if not self._going.size:
            return
        for name, x in self._inner.snapshot().items():
            if name in self._states:
                self._states[name][self._going] = x
            else:
                self._states[name] = np.array(x)
