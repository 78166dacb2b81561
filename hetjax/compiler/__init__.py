"""The generated kernel: a traced program of one trial, compiled to a loop over many.

Read it in this order: `tracing`, `rounding` and `rewriting` make a `program`; `lowering` writes it
as LLVM's IR, by the table in `rules`; `compiling` makes machine code; `path` calls that on batches
of runs. For a GPU, `ptx` and `gpu_path` take the last two places.
"""
