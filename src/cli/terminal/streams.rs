//! Stdout, stderr and the log. Only the root rank prints, and a closed pipe is not an error.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::MultiProgress;
use log::{Level, LevelFilter};
use serde::Serialize;

use super::events;
use crate::{Error, Result};

static MUTED: AtomicBool = AtomicBool::new(false);

/// The progress bars, which are lifted while anything else is printed.
pub(super) static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Silences this process for good.
pub fn mute() {
    MUTED.store(true, Ordering::Relaxed);
}

pub(super) fn is_muted() -> bool {
    MUTED.load(Ordering::Relaxed)
}

fn write_to(mut stream: impl Write, bytes: &[u8]) -> io::Result<()> {
    if is_muted() {
        return Ok(());
    }
    BARS.suspend(|| stream.write_all(bytes).and_then(|()| stream.flush()))
}

/// Writes `text` to stdout as it is.
pub fn print(text: &str) -> Result<()> {
    match write_to(io::stdout(), text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error::failed(format!(
            "cannot write to standard output: {error}"
        ))),
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl Serialize) -> Result<()> {
    print(&(serde_json::to_string_pretty(value).map_err(Error::failed)? + "\n"))
}

/// Writes `text` to stderr as it is. A run is worth more than its log, so failure is ignored.
pub fn note(text: &str) {
    match events::are_wanted() {
        true => event("text", text, None),
        false => drop(write_to(io::stderr(), text.as_bytes())),
    }
}

pub(super) fn event(kind: &str, text: &str, done: Option<f64>) {
    let _ = write_to(io::stderr(), events::line(kind, text, done).as_bytes());
}

fn labelled(label: &str, message: impl Display) -> String {
    match events::are_wanted() {
        true => events::line(label, &message.to_string(), None),
        false => format!("{label}: {message}\n"),
    }
}

/// Prints an `error` or a `warning` that no filter of the log can hide.
pub(super) fn announce(label: &str, message: impl Display) {
    let _ = write_to(io::stderr(), labelled(label, message).as_bytes());
}

/// Prints `error` and returns its exit status.
pub fn report(error: &Error) -> u8 {
    announce("error", error);
    error.exit_status()
}

/// Prints the help, the version or a mistake in the arguments, and returns the exit status.
pub fn usage(message: &clap::Error) -> u8 {
    if !is_muted() {
        let _ = message.print();
    }
    if message.use_stderr() { 2 } else { 0 }
}

struct LogStream;

impl Write for LogStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        write_to(io::stderr(), bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Logs our notices and the libraries' errors, unless `RUST_LOG` asks for something else.
pub fn start_logging(quiet: bool) {
    const OURS: &str = env!("CARGO_CRATE_NAME");
    let mut builder = env_logger::Builder::new();
    match std::env::var("RUST_LOG") {
        Ok(filters) if !filters.trim().is_empty() => builder
            .filter_level(LevelFilter::Warn)
            .parse_filters(&filters),
        _ => builder.filter_level(LevelFilter::Error).filter_module(
            OURS,
            if quiet {
                LevelFilter::Warn
            } else {
                LevelFilter::Info
            },
        ),
    };
    builder.format(|line, record| {
        let label = match record.level() {
            Level::Error => "error",
            Level::Warn => "warning",
            Level::Info => "note",
            Level::Debug => "debug",
            Level::Trace => "trace",
        };
        if record.target().starts_with(OURS) && record.level() <= Level::Info {
            write!(line, "{}", labelled(label, record.args()))
        } else {
            writeln!(line, "{label} [{}]: {}", record.target(), record.args())
        }
    });
    // A program that embeds the command line may have a logger of its own already.
    let _ = builder
        .target(env_logger::Target::Pipe(Box::new(LogStream)))
        .try_init();
}
