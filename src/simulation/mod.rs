//! The schedule of a run: when to record, checkpoint and stop.
