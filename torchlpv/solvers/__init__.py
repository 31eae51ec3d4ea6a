"""The numerical methods: one integrator with its sensitivities and adjoint, and one least-squares loop."""
