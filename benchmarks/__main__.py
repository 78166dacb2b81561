"""Print the comparison and the scaling, as Markdown."""

import argparse
import platform
from pathlib import Path

import jax

from benchmarks import compare, scaling
from hetjax.engine.plan import cores

PARTS = [*compare.WORKLOADS, "scaling"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seconds", type=float, default=1.5, help="the length of one timed run")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--coaction", metavar="PYTHON", help="an interpreter that has coaction")
    parser.add_argument("--chart", type=Path, help="where to save the chart of the scaling")
    options = parser.parse_args()
    coaction = options.coaction and str(Path(options.coaction).absolute())

    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {cores()} cores\n")
    print("|", " | ".join(compare.HEADER), "|\n|---|---|" + "--:|" * 5, flush=True)
    for workload in (part for part in options.only if part != "scaling"):
        for row in compare.compare(workload, options.seconds, options.rounds, coaction):
            widths = map(max, map(len, compare.HEADER), [0, 25, *[0] * 5])
            print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)
    if "scaling" in options.only:
        curves = scaling.measure(options.seconds)
        print(f"\nMillion stages per second on {jax.devices()[0].device_kind}, by size:")
        for name, rates in curves.items():
            print(f"- {name}:", ", ".join(f"{size:,}: {rate:.3g}" for size, rate in rates.items()))
        if options.chart:
            scaling.chart(curves, options.chart)


main()
