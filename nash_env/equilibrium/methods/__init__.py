"""The numerical methods that search for an equilibrium, and the residual that certifies one."""
