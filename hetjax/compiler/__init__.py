"""Compiles a JAX function of one trial into the kernel: machine code that loops over many trials.

The compiler imports nothing else of hetjax. Read it in this order:

1. `tracing` turns a jaxpr into a `program`, and `rewriting` lists the passes that improve it.
2. `lowering` writes the program as LLVM's IR, with an emitter from `primitives` for each operation.
3. `compiling` makes machine code for the CPU, and `ptx` makes code for a GPU.
"""
