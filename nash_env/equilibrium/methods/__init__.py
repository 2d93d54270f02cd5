"""The searches for an equilibrium, and the residual that they have to meet."""
