//! The only code that knows HDF5.
