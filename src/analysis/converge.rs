//! Observed orders of convergence.
