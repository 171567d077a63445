//! Requests to stop.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};

use super::events;

/// From the first call on, the signals that ask a job to end raise this flag instead.
/// A repeated signal does no more: launchers and `timeout` deliver one request twice.
pub fn stop_flag() -> &'static AtomicBool {
    static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
        let stop = Arc::<AtomicBool>::default();
        for signal in [SIGINT, SIGTERM].into_iter().chain(warnings()) {
            if let Err(error) = signal_hook::flag::register(signal, Arc::clone(&stop)) {
                log::warn!("signal {signal} will end the run without a checkpoint: {error}");
            }
        }
        let flag = Arc::clone(&stop);
        events::on_hang_up(move || flag.store(true, Ordering::Relaxed));
        stop
    });
    &STOP
}

/// What schedulers send ahead of a limit, and a terminal when it closes. Those that the caller
/// ignores, as `nohup` does, stay ignored.
#[cfg(unix)]
fn warnings() -> impl Iterator<Item = c_int> {
    use signal_hook::consts::{SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU};

    let is_heeded = |&signal: &c_int| {
        // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action);
            action.sa_sigaction != libc::SIG_IGN
        }
    };
    [SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU]
        .into_iter()
        .filter(is_heeded)
}

#[cfg(not(unix))]
fn warnings() -> impl Iterator<Item = c_int> {
    std::iter::empty()
}
