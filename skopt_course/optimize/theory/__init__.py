"""The course's theorems as functions: optimality conditions and duality."""

from .classify import Classification, classify_point
from .conditions import KKTCheck, check_kkt
from .duality import dual_function
from .kkt_points import KKTPoint, KKTPoints, kkt_points
from .search import search_kkt_points
from .solve_dual import solve_dual
from .wolfe import WolfeDual, wolfe_dual
