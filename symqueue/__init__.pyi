# The public interface. `__init__.py` reads this list, and loads each name on first use.
from .basics.errors import (
    InputError as InputError,
    LimitError as LimitError,
    PrecisionError as PrecisionError,
    SingularError as SingularError,
    SymqueueError as SymqueueError,
    SymqueueWarning as SymqueueWarning,
    UnstableError as UnstableError,
)
from .frontend.check import check as check
from .frontend.claims import check_claims as check_claims
from .frontend.comparison import simulate as simulate
from .frontend.documents import document as document
from .frontend.files import load as load
from .frontend.own_roots import root as root
from .frontend.paper_audit import audit as audit
from .frontend.plots import plot as plot
from .frontend.value_tables import table as table
from .models.bmap_g_1 import BMAP_G_1 as BMAP_G_1
from .models.breakdowns import Breakdowns as Breakdowns
from .models.level_queue import LevelQueue as LevelQueue
from .models.m_g_1 import M_G_1 as M_G_1
from .models.m_mmpp_1 import M_MMPP_1 as M_MMPP_1
from .models.m_sm_1 import M_SM_1 as M_SM_1
from .models.markov_input import MarkovInput as MarkovInput
from .models.mmpp_g_1 import MMPP_G_1 as MMPP_G_1
from .models.modulated_m_m_1 import Modulated_M_M_1 as Modulated_M_M_1
from .models.own_equations import Equations as Equations
from .models.priority import Priority as Priority
from .models.queue import Queue as Queue
from .models.sm_m_1 import SM_M_1 as SM_M_1
from .processes.chains import Chain as Chain
from .processes.laws import (
    Deterministic as Deterministic,
    Erlang as Erlang,
    Exponential as Exponential,
    Gamma as Gamma,
    General as General,
    Hyperexponential as Hyperexponential,
    PhaseType as PhaseType,
    Uniform as Uniform,
)
from .results.formula import Formula as Formula, combine as combine

__version__: str
