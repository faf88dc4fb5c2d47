"""Steps a circuit in time. Nothing outside this folder knows the kernels' arrays.

One step takes the port voltages v to the port currents i. Each block does that in one of three
forms, and their currents are summed. As independent modes x (`kernels/modal.py`):

    w[n] = coupling · v[n]
    x[n] = decay x[n-1] + before w[n-1] + now w[n]
    i[n] = Σ coupling x[n]

In cutset form (`kernels/cutset.py`), each edge is a conductance g beside a history current h, and
B0 and B1 are the rows of B at the interior nodes and at the ports:

    B0 g B0ᵀ v0[n] = -B0 (h[n] + g B1ᵀ v[n])
    w[n] = B0ᵀ v0[n] + B1ᵀ v[n]
    i[n] = B1 (g w[n] + h[n])
    h[n+1] = weight w[n] + memory h[n]

Under the exact method, a block with no usable modes steps by a dense matrix (`kernels/dense.py`).

`plans/` chooses the forms and makes their arrays, `threads/` divides the work, and `running.py`
calls the kernels. `methods.py` has the integration methods, and says how to add one.
"""

from .kernels.drives import LAW as LAW
from .kernels.drives import Control as Control
from .kernels.drives import all_finite as all_finite
from .kernels.drives import fill_sinusoid as fill_sinusoid
from .kernels.vectors.lanes import STEPS as STEPS
from .methods import METHODS as METHODS
from .plans import PLANS as PLANS
from .plans import Request as Request
from .plans import StepPlanner as StepPlanner
from .running import NO_STEPS as NO_STEPS
from .running import Integrator as Integrator
from .running import Rows as Rows
from .states import Start as Start
