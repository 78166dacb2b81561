"""A rule in C, with the sizes and settings compiled in, on all cores by OpenMP."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

from benchmarks.contenders import (
    ALPHA_EXPONENT,
    AVX2_CPU,
    EXPLORATION_RATE,
    PATIENCE,
    PRICING_STEP,
    TAU,
    THETAS,
    Job,
    Run,
    first_values,
    is_held_to_avx2,
    profits_by_state,
)


def prepare(job: Job) -> Run:
    states, actions, _ = job.rewards.shape
    settings = {"A": actions, "DISCOUNT": job.discount}
    if job.options["source"] == "c_pricing.c":
        settings |= {"STEP": PRICING_STEP, "RATE": EXPLORATION_RATE, "PATIENCE": PATIENCE}
        tables = [profits_by_state(job), first_values(job)]
    else:
        settings |= {"S": states, "THETA0": THETAS[0], "THETA1": THETAS[1], "TAU": TAU}
        settings |= {"ALPHA_EXPONENT": ALPHA_EXPONENT}
        tables = [job.rewards, job.probabilities, job.probabilities.cumsum(-1)]
    flags = ["-Ofast", f"-march={AVX2_CPU if is_held_to_avx2() else 'native'}", "-fopenmp"]
    flags += [f"-D{name}={value}" for name, value in settings.items()]
    source = Path(__file__).with_name(job.options["source"])
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "loop.so")
        subprocess.run(["cc", *flags, "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
        mean_value = ctypes.CDLL(str(library)).mean_value
    mean_value.restype = ctypes.c_double
    mean_value.argtypes = [ctypes.c_int, ctypes.c_long, *[ctypes.c_void_p] * len(tables)]
    return lambda stages: mean_value(job.trials, stages, *(table.ctypes.data for table in tables))
