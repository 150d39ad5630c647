"""Finishing a run at a kink, where a method for smooth functions can neither go on nor stop.

A bundle method samples gradients around the point. Either they show a direction that descends, or
a convex combination of them vanishes, which shows that none does.
"""

from .finish import can_finish, finishing_kinks
