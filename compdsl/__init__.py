"""Write a compartment diagram once; get its equations, R0, adjoint, checks and a fast simulator."""
