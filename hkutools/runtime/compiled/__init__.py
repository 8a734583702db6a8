"""How kernels are compiled and cached, and the vector layer. All use of numba's private parts is here."""
