"""Ensembles and sweeps over threads, processes and clusters."""
