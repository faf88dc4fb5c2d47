"""Plans and kernels. Nothing outside this folder knows their arrays."""

from .kernels.dense import fill_sinusoid as fill_sinusoid
from .kernels.lanes import STEPS as STEPS
from .methods import METHODS as METHODS
from .planning import PLANS as PLANS
from .planning import Request as Request
from .planning import plan_for as plan_for
from .running import Engine as Engine
from .running import Rows as Rows
from .start import Start as Start
