"""Print the comparison and the scaling, as Markdown."""

import argparse
import platform
import sys
from pathlib import Path

import jax

from benchmarks import compare, gpus, many_agents, scaling, starting, stopping, workers
from hetjax.compiler.compiling import host
from hetjax.engine.machine import cores

PARTS = [*compare.WORKLOADS, "agents", "starting", "stopping", "workers", "scaling", "gpu"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seconds", type=float, default=1.5, help="the length of one timed run")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--avx2",
        choices=["also", "only", "no"],
        default="also",
        help="on a processor with AVX-512, whether to compare again with all held to AVX2",
    )
    parser.add_argument("--coaction", metavar="PYTHON", help="an interpreter that has coaction")
    parser.add_argument("--chart", type=Path, help="where to save the chart of the scaling")
    options = parser.parse_args()
    coaction = options.coaction and str(Path(options.coaction).absolute())

    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {cores()} cores")
    holds = {"also": [False, True], "only": [True], "no": [False]}[options.avx2]
    workloads = [part for part in options.only if part in compare.WORKLOADS]
    for avx2 in (holds if host().vector_bytes > 32 else [False]) if workloads else []:
        print(f"\nOn {host().cpu}{', held to AVX2' * avx2}:\n")
        print("|", " | ".join(compare.HEADER), "|\n|---|---|" + "--:|" * 5, flush=True)
        for workload in workloads:
            for row in compare.compare(workload, options.seconds, options.rounds, coaction, avx2):
                widths = map(max, map(len, compare.HEADER), [0, 25, *[0] * 5])
                print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)
    if "agents" in options.only:
        lines = many_agents.report(options.seconds, options.rounds)
        print("\nWith many agents:", *lines, sep="\n- ", flush=True)
    if "starting" in options.only:
        print("\nWith nothing cached:", *starting.report(options.rounds), sep="\n- ", flush=True)
    if "stopping" in options.only:
        print("\nAt the worst:", *stopping.report(options.rounds), sep="\n- ", flush=True)
    if "workers" in options.only:
        print("\nOn two Dask workers:", *workers.report(options.rounds), sep="\n- ", flush=True)
    if "scaling" in options.only:
        curves = scaling.measure(options.seconds)
        print("\nMillion stages per second, by size:")
        for name, rates in curves.items():
            print(f"- {name}:", ", ".join(f"{size:,}: {rate:.3g}" for size, rate in rates.items()))
        if options.chart:
            scaling.chart(curves, options.chart)
    if "gpu" in options.only and jax.default_backend() != "gpu":
        print("\nJAX finds no GPU, so none was timed.")
    elif "gpu" in options.only:
        print(f"\nOn {jax.local_device_count()} × {jax.devices()[0].device_kind}:\n")
        sys.exit("\n".join(gpus.report(options.seconds, options.rounds)) or None)


if __name__ == "__main__":  # Dask's workers import this file
    main()
