//! Differences between two runs.
