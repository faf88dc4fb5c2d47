"""A pandapower net as coarsening takes it, and the smaller net."""
