"""Frank-Wolfe zigzags toward a minimum on an edge. Away steps end the zigzag."""

import matplotlib.pyplot as plt

from skopt_course.optimize import Polyhedron, Quadratic, frank_wolfe
from skopt_course.plot import ConvergenceDisplay, IteratesDisplay

# The squared distance from (0.1, -0.1), on the triangle (-1, 0), (1, 0), (0, 1).
f = Quadratic([[2, 0], [0, 2]], [-0.2, 0.2], 0.02)
triangle = Polyhedron([[1, 1], [-1, 1], [0, -1]], [1, 1, 0])

runs = {
    variant: frank_wolfe(f, [-0.2, 0.8], triangle, variant=variant, max_iter=12, history=True)
    for variant in ("vanilla", "away")
}
for variant, run in runs.items():
    print(f"{variant:<8} {run.status} after {run.nit} steps at {run.x.round(4)}, gap {run.gap:.1e}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
IteratesDisplay.from_result(runs, f, feasible_set=triangle, ax=left)
ConvergenceDisplay.from_result(runs, "gap", ax=right)
plt.show()
