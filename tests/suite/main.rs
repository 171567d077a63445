//! Every integration test, in one binary so that it links once.

mod analysis;
mod branch;
mod combinations;
mod command_line;
mod config_files;
mod cross_check;
mod documents;
mod durability;
mod exact;
mod examples;
mod expansion;
mod friedmann;
mod gpu;
mod initial_data;
mod models;
mod mpi;
mod named_fields;
mod plain_solver;
mod plots;
mod potentials;
mod reproduce;
mod saved_data;
mod spectra;
mod support;
mod sweep;
mod truth;
