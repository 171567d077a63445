//! What the user should know about how an input was taken.

use std::sync::Mutex;

use log::Level;

#[derive(Debug, Clone, PartialEq)]
pub struct Notice {
    level: Level,
    pub text: String,
}

impl Notice {
    pub fn note(text: String) -> Self {
        let level = Level::Info;
        Self { level, text }
    }

    /// For what may make the run another than the one that was meant.
    pub fn warning(text: String) -> Self {
        let level = Level::Warn;
        Self { level, text }
    }

    pub fn about(self, subject: &str) -> Self {
        let text = format!("{subject}: {}", self.text);
        Self { text, ..self }
    }

    pub fn log(&self) {
        log::log!(self.level, "{}", self.text);
    }
}

/// For what may be found again and again, such as of every write.
pub fn say_once(level: Level, message: String) {
    static SAID: Mutex<Vec<String>> = Mutex::new(Vec::new());
    if let Ok(mut said) = SAID.lock()
        && !said.contains(&message)
    {
        log::log!(level, "{message}");
        said.push(message);
    }
}

/// Does `work`, and drops whatever the process logs meanwhile.
pub fn muted<T>(work: impl FnOnce() -> T) -> T {
    let level = log::max_level();
    log::set_max_level(log::LevelFilter::Off);
    let result = work();
    log::set_max_level(level);
    result
}
