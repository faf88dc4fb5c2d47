"""The table in three phases: sequence data, and the unbalanced power flow."""
