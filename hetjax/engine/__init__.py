"""The JAX back end: it traces one trial's step, and compiles it for many runs."""
