"""What is applied at the ports, and how well the power flow's drive fits the model."""
