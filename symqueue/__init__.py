"""symqueue derives formulas for Markov-modulated queues: the steps, a short result, and correct digits.

The names in ``__all__`` are the public interface. They load on first use, so that the command starts quickly.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "core.errors": (
        "SymqueueError", "InputError", "UnstableError", "LimitError", "SingularError", "PrecisionError",
        "SymqueueWarning",
    ),
    "core.formula": ("Formula",),
    "core.combining": ("combine",),
    "solvers.roots": ("root",),
    "processes.chains": ("Chain",),
    "processes.laws": (
        "Exponential", "Erlang", "Gamma", "Deterministic", "Uniform", "Hyperexponential", "PhaseType",
        "General",
    ),
    "models.m_g_1": ("M_G_1",),
    "models.mmpp_g_1": ("MMPP_G_1",),
    "models.m_mmpp_1.model": ("M_MMPP_1",),
    "models.modulated_m_m_1": ("Modulated_M_M_1",),
    "models.breakdowns": ("Breakdowns",),
    "models.priority": ("Priority",),
    "models.levels.model": ("LevelQueue",),
    "models.departures.bmap_g_1": ("BMAP_G_1",),
    "models.sm_m_1.model": ("SM_M_1",),
    "models.m_sm_1": ("M_SM_1",),
    "models.markov_input": ("MarkovInput",),
    "frontend.comparison": ("simulate",),
    "frontend.plots": ("plot",),
    "frontend.check": ("check",),
    "frontend.claims": ("check_claims",),
    "frontend.documents": ("document",),
    "frontend.files": ("load",),
}  # fmt: skip
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'symqueue' has no attribute '{name}'")
    return getattr(importlib.import_module(f"symqueue.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
