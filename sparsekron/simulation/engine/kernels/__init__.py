"""The compiled code that takes the steps. Nothing here allocates or plans.

`loops.py` has the time loops. They call `step_cutset` in `cutset.py` and `step_modes` in
`modal.py`, which are written in the vector instructions of `vectors/`.
"""
