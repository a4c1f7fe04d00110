"""The solvers, and the choice between an explicit and a stiff one."""
