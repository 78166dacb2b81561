"""The built-in rules, by the names that configs and result files use."""

import dataclasses
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Iterator

from hetjax import learners
from hetjax.learners.local_q import fictitious_play, individual_q, smoothed_fictitious_play
from hetjax.learners.protocol import Learner


def _rules_by_file() -> Iterator[tuple[str, type[Learner]]]:
    for file in pkgutil.iter_modules(learners.__path__):
        module = importlib.import_module(f"{learners.__name__}.{file.name}")
        for value in vars(module).values():
            is_own = dataclasses.is_dataclass(value) and value.__module__ == module.__name__
            is_rule = is_own and isinstance(value, type) and issubclass(value, Learner)
            if is_rule and not inspect.isabstract(value):
                yield file.name, value


#: A rule is named by its file in this folder. Results store that name, so it must not change.
RULES = dict(_rules_by_file())

#: The tables of the built-in rules that `keep` can name.
TABLES = ("belief", "joint_q", "logits", "regrets", "tries")

#: Functions that make a `LocalQ`, and take its settings.
MEMBERS: dict[str, Callable[..., Learner]] = {
    member.__name__: member for member in (fictitious_play, smoothed_fictitious_play, individual_q)
}
