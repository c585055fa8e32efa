"""The routes, in the order in which they are tried. Each one tests the structure that it needs."""

from symqueue.methods.queues.moment_equations import MomentEquations
from symqueue.methods.queues.one_level import ByFirstPassage, ByKernel
from symqueue.methods.queues.plane.product_route import ProductRoute
from symqueue.methods.queues.plane.station_routes import BoundedNetworkRoute, SharedServerRoute
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.segments.segment_route import SegmentRoute, WideSegmentRoute
from symqueue.methods.queues.transform_route import TransformRoute

ROUTES: tuple[type[Route], ...] = (
    WideSegmentRoute,
    ByKernel,
    SegmentRoute,
    MomentEquations,
    ProductRoute,
    ByFirstPassage,
    TransformRoute,
    BoundedNetworkRoute,
    SharedServerRoute,
)  # fmt: skip
