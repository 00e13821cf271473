"""The native inner loop of optimal control: a descent method, and a Runge-Kutta sweep with its exact adjoint."""
