"""Choose how each block steps, and lay its arrays out for the kernels."""

from .cutset_layout import CutsetLayout as CutsetLayout
from .layout import Forms as Forms
from .layout import Layout as Layout
from .planning import PLANS as PLANS
from .planning import Plan as Plan
from .planning import Request as Request
from .planning import StepPlanner as StepPlanner
