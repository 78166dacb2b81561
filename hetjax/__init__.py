"""A fast batch simulator of learning in games, for any number of agents.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that importing
hetjax is instant and touches neither JAX nor the environment.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.2.0"
