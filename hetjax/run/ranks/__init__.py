"""The Dask cluster that `hetjax run` starts, when several processes share the command.

`launch` finds a process's rank, from its options or from `slurm`. Process 0 is the `leader`: it
runs the scheduler, and gathers the result. Every process is a worker, and the others are
`follower`s. All of Dask's traffic uses mutual TLS, with the user's `key`.

A follower that cannot join Dask takes the same tasks over a `link`, which carries only data.
"""
