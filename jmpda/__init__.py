"""Fast, certified multipath target tracking in JAX.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that
`jmpda --help` and config errors do not wait for JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
