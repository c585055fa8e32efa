"""The routes, in the order in which they are tried. Each one tests the structure that it needs."""

from symqueue.methods.queues.moment_equations import MomentEquations
from symqueue.methods.queues.numeric.long_run import Numbers
from symqueue.methods.queues.one_level import ByFirstPassage, ByKernel, FirstPassageInStages, KernelInStages
from symqueue.methods.queues.product_form.product_route import ProductRoute
from symqueue.methods.queues.product_form.separation import Separation
from symqueue.methods.queues.product_form.station_routes import BoundedNetworkRoute, SharedServerRoute
from symqueue.methods.queues.recurrences.by_recurrences import Recurrences, WideRecurrences
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.transform_route import AllZerosRoute, TransformRoute

ROUTES: tuple[type[Route], ...] = (
    WideRecurrences,
    ByKernel,
    Recurrences,
    MomentEquations,
    ProductRoute,
    Separation,
    ByFirstPassage,
    TransformRoute,
    KernelInStages,
    FirstPassageInStages,
    BoundedNetworkRoute,
    SharedServerRoute,
    Numbers,
    AllZerosRoute,
)  # fmt: skip
