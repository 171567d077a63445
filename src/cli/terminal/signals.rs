//! Requests to stop.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};

/// From the first call on, SIGINT and SIGTERM raise this flag instead of ending the process.
/// A repeated signal does no more: launchers and `timeout` deliver one request twice.
pub fn stop_flag() -> &'static AtomicBool {
    static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
        let stop = Arc::default();
        for signal in [SIGINT, SIGTERM] {
            if let Err(error) = signal_hook::flag::register(signal, Arc::clone(&stop)) {
                log::warn!("signal {signal} will end the run without a checkpoint: {error}");
            }
        }
        stop
    });
    &STOP
}
