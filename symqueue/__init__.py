"""symqueue derives formulas for Markov-modulated queues: the steps, a short result, and correct digits.

The names in ``__all__`` are the public interface. They load on first use, so that the command starts quickly.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
