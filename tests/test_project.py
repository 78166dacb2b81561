"""The shape of the package, and of its wheel."""

import ast
import os
import re
import zipfile

from tests.helpers import ROOT, python

LEVELS = [
    {"checks", "compiler"},
    {"numerics"},
    {"games"},
    {"learners"},
    {"trial", "backend"},
    {"handover"},
    {"engine", "reference", "theory", "formats"},
    {"experiment"},
    {"results"},
    {"run"},
    {"analysis"},
    {"simulation"},
    {"plot", "testing"},
    {"cli"},
    {"__init__", "__main__"},
]
#: These parts know nothing of these, though they lie above them.
STRANGERS = {
    (part, back_end)
    for part in ("experiment", "results", "analysis", "plot")
    for back_end in ("engine", "reference")
}


def test_imports_point_down_only():
    level = {part: number for number, parts in enumerate(LEVELS) for part in parts}
    for path in (ROOT / "hetjax").rglob("*.py"):
        own = path.relative_to(ROOT / "hetjax").parts[0].removesuffix(".py")
        for other in re.findall(r"from hetjax(?:\.| import )(\w+)", path.read_text("utf-8")):
            assert other == own or level[other] < level[own], f"{path.name} imports {other}"
            assert (own, other) not in STRANGERS, f"{path.name} imports {other}"


def test_what_has_an_underscore_stays_in_its_own_file():
    for path in (ROOT / "hetjax").rglob("*.py"):
        assert not re.match(r"_[^_]", path.name)
        source = path.read_text("utf-8")
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hetjax"):
                for name in (alias.asname or alias.name for alias in node.names):
                    assert not name.startswith("_"), f"{path.name} imports {name}"
                    assert not re.search(rf"(?<![\w.]){name}\._[a-z]+\b(?<!_replace)", source), path


def test_the_wheel_works_in_any_folder(tmp_path):
    built = python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    script = "import hetjax.experiment.config as c; print(c.locate('paper'))"
    found = python("-c", script, cwd=tmp_path, env=environment)
    assert found.stdout.strip() == str(tmp_path / "site/hetjax/configs/paper.toml"), found.stderr
