"""The balance of the substrate, the stiff stepper, and the course of a vessel between events."""
