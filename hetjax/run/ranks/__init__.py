"""Several processes that share an experiment. Each plays its own runs, and the first gathers them.

`launch` finds a process's place, from its options or from `slurm`. `joining` connects it to the
first, by a `link`. A `team` then talks, at the start and the end. No shared disk is needed.

This is plain TCP, since only a few messages are sent. `jax.distributed` cannot be interrupted while
it waits, aborts the process on any loss without saying which, and takes one GPU for each task.
"""
