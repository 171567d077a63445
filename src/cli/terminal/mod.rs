//! Everything that reaches the terminal. Results go to stdout, and the rest to stderr.

pub mod events;
mod layout;
mod progress;
mod report;
mod signals;
mod streams;
mod sweep;

pub use layout::{fields, table};
pub use progress::{Gauge, Progress};
pub use report::{
    clock, conclude, describe_config, describe_forecast, describe_phases, describe_records,
    describe_result, exit_status, rate,
};
pub use signals::stop_flag;
pub use streams::{mute, note, print, print_json, report, start_logging, usage};
pub use sweep::SweepProgress;
