"""Choose how each block steps, and lay its arrays out for the kernels."""

from .cutset_layout import CutsetShare as CutsetShare
from .dense import DensePlan as DensePlan
from .layout import Forms as Forms
from .layout import Layout as Layout
from .modal_layout import ModalShare as ModalShare
from .planning import PLANS as PLANS
from .planning import Plan as Plan
from .planning import Planner as Planner
from .planning import Request as Request
