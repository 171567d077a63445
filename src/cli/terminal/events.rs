//! How the Python package hears from the program. With `KGDS_EVENTS` set, whatever would go to stderr
//! is a line of JSON there, and the end of stdin asks a run to stop, so that none outlives its caller.
//! The two are released together, so this may change.

use std::sync::LazyLock;

pub fn are_wanted() -> bool {
    static WANTED: LazyLock<bool> = LazyLock::new(|| std::env::var_os("KGDS_EVENTS").is_some());
    *WANTED
}

/// `kind` is `text`, `progress` with the share that is `done`, or the label of a message.
pub fn line(kind: &str, text: &str, done: Option<f64>) -> String {
    let event = serde_json::json!({ "kind": kind, "text": text, "done": done });
    format!("{event}\n")
}

/// Calls `stop` from another thread once stdin has ended.
pub fn on_hang_up(stop: impl FnOnce() + Send + 'static) {
    if are_wanted() {
        std::thread::spawn(|| {
            let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
            stop();
        });
    }
}
