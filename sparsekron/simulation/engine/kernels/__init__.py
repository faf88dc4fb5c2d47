"""All stepping code. Nothing here allocates or plans.

Work moves in tiles. A tile holds a vector's worth of rows of the input, turned so that one port's
values lie side by side: either consecutive steps of one scenario, or one step of several scenarios.
"""
