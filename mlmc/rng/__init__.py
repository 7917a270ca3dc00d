"""Random bits, normals, Sobol points and correlated factors."""
