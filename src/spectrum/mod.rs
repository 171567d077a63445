//! Fourier transforms of a lattice, and power spectra.
