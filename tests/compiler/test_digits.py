"""A float64 trial of a built-in rule has the same bits at any width, on any processor and JAX.

At these temperatures one rounding error soon changes an action, and with it all that follows.
The digests pin the bits; that they are right is for the tests against the NumPy reference.
"""

import hashlib
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hetjax as hj
from hetjax.compiler import compiling
from hetjax.compiler.compiling import Effort, Target
from hetjax.engine import kernel
from hetjax.learners.built_in import RULES
from tests.helpers import PAPER, with_slow

ARM = Target("aarch64-unknown-linux-gnu", "generic")
#: A target, and where its object file names the processor: ELF's e_machine, or Mach-O's cputype.
ELSEWHERE = {
    "AVX-512": (Target("x86_64-unknown-linux-gnu", "x86-64-v4", "+avx512f"), 18, 62),
    "ARM": (ARM, 18, 183),
    "Apple's ARM": (Target("arm64-apple-darwin", "apple-m1"), 4, 12),
}


def long_rows():
    """Made of whole numbers, so that no library's rounding or generator is in its tables."""
    cells = np.arange(9 * 40 * 3).reshape(9, 40, 3)
    weights = 1 + (cells[..., None] * 5 + np.arange(9) ** 2) % 7
    return hj.stochastic_game(cells**2 % 101 / 64, weights / weights.sum(-1, keepdims=True), 0.5)


#: A game, and a pair of agents.
CASES = {
    "paper": (PAPER, (hj.LocalQ(0.5, 0.002), hj.individual_q(0.002))),
    "soccer": (hj.games.soccer(), (hj.LocalQ(0.5, 0.002), hj.QLearning(tau=0.002))),
    "long rows": (long_rows(), (hj.LocalQ(0.5, 0.002), hj.JointQ(0.002))),
    "gradient": (PAPER, (hj.ActorCritic("adam", 0.1, 0.5, 0.002), hj.Stationary([0.3, 0.7]))),
    "cautious": (PAPER, (hj.RegretMatching(0.01), hj.MinimaxQ())),
    "ascent": (PAPER, (hj.Hedge(0.5, initial="random"), hj.ProjectedGradient(0.1, 0.5, "action"))),
}
DIGESTS = {
    "paper": "03f3555985527ff2",
    "soccer": "8163ee9086978716",
    "long rows": "71fdce89a2d70e80",
    "gradient": "0ad39b1f68f0b317",
    "cautious": "50ca013b4bc81da1",
    "ascent": "faa622e8015e8eaf",
}


def assert_pinned(name):
    result = hj.simulate(*CASES[name], 100_000, 3, record=2, backend="kernel")
    numbers = np.concatenate([result[x].fillna(0).values.ravel() for x in sorted(result)])
    assert hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:16] == DIGESTS[name]


def test_every_rule_is_pinned():
    pinned = {type(agent) for _, agents in CASES.values() for agent in agents}
    assert pinned == {rule for rule in RULES.values() if isinstance(rule, type)}


@pytest.mark.parametrize("width", with_slow([1, 4, 8], quick=[4]))
@pytest.mark.parametrize("name", CASES)
def test_the_digits_at_each_width(name, width, force_width):
    force_width(width)
    assert_pinned(name)


@pytest.mark.parametrize(("cpu", "feature"), [("x86-64-v3", "+avx2"), ("x86-64", "+sse2")])
def test_the_digits_with_fewer_instructions(cpu, feature, monkeypatch):
    host = compiling.host()
    if feature not in host.features.split(","):
        pytest.skip(f"this processor cannot run code for {cpu}")
    monkeypatch.setattr(compiling, "host", lambda: Target(host.triple, cpu, feature))
    assert_pinned("paper")


@pytest.mark.parametrize("processor", ELSEWHERE)
def test_the_kernel_compiles_for_other_processors(processor, monkeypatch):
    (target, offset, expected), processors = ELSEWHERE[processor], []

    def also_elsewhere(lowered, host, is_rare=False):
        text = compiling.module_text(lowered, target)
        processors.append(compiling.object_code(text, target, Effort.FULL)[offset])
        return compiling.Function(lowered, host, is_rare)

    monkeypatch.setattr(kernel, "Function", also_elsewhere)
    hj.simulate(*CASES["paper"], 1, backend="kernel")
    assert processors == [expected] * 3


@pytest.mark.slow
@pytest.mark.skipif(
    not all(map(shutil.which, ["qemu-aarch64", "aarch64-linux-gnu-gcc"])),
    reason="needs qemu-user and a C compiler for ARM",
)
def test_the_digits_on_an_emulated_arm(monkeypatch, tmp_path):
    class Emulated:
        def __init__(self, lowered, host, is_rare=False):
            self.lowered, self.program = lowered, tmp_path / str(len(list(tmp_path.iterdir())))
            code = self.program.with_suffix(".o")
            text = compiling.module_text(lowered, ARM)
            code.write_bytes(compiling.object_code(text, ARM, Effort.FULL))
            sources = Path(__file__).with_name("piped_kernel.c"), code, "-lm"
            link = "aarch64-linux-gnu-gcc", "-static", *sources, "-o", self.program
            subprocess.run(link, check=True)

        def bind(self, runs, arguments):
            scratch = np.zeros(self.lowered.scratch_bytes, np.uint8)
            arrays = [scratch, *arguments, *self.lowered.constants]
            return lambda repeats: self.call(runs // self.lowered.width, repeats, arrays)

        def call(self, blocks, repeats, arrays):
            numbers = blocks, repeats, *(array.nbytes for array in arrays)
            command = "qemu-aarch64", self.program, *map(str, numbers)
            after = subprocess.check_output(command, input=b"".join(x.tobytes() for x in arrays))
            for array in arrays:
                own, after = after[: array.nbytes], after[array.nbytes :]
                if own != array.tobytes():
                    array.flat = np.frombuffer(own, array.dtype)

    monkeypatch.setattr(kernel, "Function", Emulated)
    assert_pinned("paper")
