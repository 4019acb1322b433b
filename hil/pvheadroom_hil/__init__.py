"""The simulated plant, its devices and the bench. It computes with pvlib, never with the core."""
