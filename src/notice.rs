//! What the user should know about how an input was taken.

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

    pub fn log(&self) {
        log::log!(self.level, "{}", self.text);
    }
}
