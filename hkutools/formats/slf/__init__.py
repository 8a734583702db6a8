"""HTK's Standard Lattice Format (SLF), for word networks and for lattices."""
