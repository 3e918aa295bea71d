"""The compiled core. It sees arrays, never kinetics."""
