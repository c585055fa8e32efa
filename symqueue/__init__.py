"""symqueue derives queueing formulas, with their proofs and correct digits, and checks the algebra of papers.

State a `Queue` by its events and ask for a measure, or start from your own `Equations` or from a ready-made
model such as `MMPP_G_1`. The answer is a `Formula`. `check` and `simulate` test it, `document` writes it up,
and `audit` reads a paper.

>>> import symqueue as sq
>>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
>>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
>>> sq.Queue({"n": "0.."}, [arrival, service]).ask("E[n]").subs(lambda_=2, mu=3).expr
2

The names in ``__all__`` are the public interface. They load on first use, so that the command starts quickly.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
