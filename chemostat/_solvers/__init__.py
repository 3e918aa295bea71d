"""What drives the compiled core on behalf of a simulation."""
