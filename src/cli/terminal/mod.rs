//! Everything that reaches the terminal. Results go to stdout, and the rest to stderr.

mod layout;
mod signals;
mod streams;

pub use layout::{fields, table};
pub use signals::stop_flag;
pub use streams::{mute, note, print, print_json, report, start_logging, usage};
