"""Plans and kernels. Nothing outside this folder knows their arrays."""

from .kernels.dense import all_finite as all_finite
from .kernels.dense import fill_sinusoid as fill_sinusoid
from .kernels.drives import LAW as LAW
from .kernels.drives import Control as Control
from .kernels.vectors.lanes import STEPS as STEPS
from .methods import METHODS as METHODS
from .plans import PLANS as PLANS
from .plans import Request as Request
from .plans import StepPlanner as StepPlanner
from .running import NO_CONTROL as NO_CONTROL
from .running import NO_STEPS as NO_STEPS
from .running import Integrator as Integrator
from .running import Rows as Rows
from .start import Start as Start
