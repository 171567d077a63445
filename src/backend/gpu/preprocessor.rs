//! Turns the files of `shaders/` into plain WGSL. They add three things to the language:
//!
//! | line | meaning |
//! |---|---|
//! | `import grid::walk;` | the kernel needs `grid/walk.wgsl`, which is written once however often it is named |
//! | `@if(FLAG) …`, `@if(!FLAG) …` | keeps the line, or the block that it opens, only under that condition |
//! | `@unroll for (var i = 0u; i < N; i++) {` | writes the loop out if N is among the [`Definitions`], since a driver may keep in memory the arrays that a loop indexes |

use std::collections::HashMap;

use include_dir::{Dir, include_dir};

static SHADERS: Dir = include_dir!("$CARGO_MANIFEST_DIR/shaders");

/// The value of each flag, as 0 or 1, and of each bound of an unrolled loop.
pub type Definitions = HashMap<&'static str, usize>;

pub struct Preprocessor<'a> {
    definitions: &'a Definitions,
    imported: Vec<String>,
    pub text: String,
}

impl<'a> Preprocessor<'a> {
    pub fn new(definitions: &'a Definitions) -> Self {
        Self {
            definitions,
            imported: Vec::new(),
            text: String::new(),
        }
    }

    pub fn import(&mut self, module: &str) {
        if self.imported.iter().any(|known| known == module) {
            return;
        }
        self.imported.push(module.to_owned());
        let file = SHADERS.get_file(format!("{}.wgsl", module.replace("::", "/")));
        let source = file.and_then(|file| file.contents_utf8());
        self.add(source.unwrap_or_else(|| panic!("there is no shader {module}")));
    }

    pub fn add(&mut self, source: &str) {
        self.expand(&source.lines().collect::<Vec<_>>());
    }

    fn expand(&mut self, mut lines: &[&str]) {
        while let [line, rest @ ..] = lines {
            lines = rest;
            let code = line.trim_start();
            let mut block = || {
                let closing = format!("{}}}", &line[..line.len() - code.len()]);
                let length = rest.iter().position(|line| *line == closing);
                let length = length.expect("a block closes at its own indentation");
                lines = &rest[length + 1..];
                &rest[..length]
            };
            if let Some((flag, guarded)) = between(code, "@if(", ") ") {
                let holds =
                    (self.definitions[flag.trim_start_matches('!')] == 0) == flag.starts_with('!');
                match guarded {
                    "{" => self.repeat(block(), holds.into(), None),
                    _ if holds => self.expand(&[guarded]),
                    _ => {}
                }
            } else if let Some((counter, header)) = between(code, "@unroll for (var ", " = 0u;") {
                let bound = between(header, &format!(" {counter} < "), ";");
                let (bound, _) = bound.expect("an unrolled loop counts up to a name");
                match self.definitions.get(bound) {
                    Some(&count) => self.repeat(block(), count, Some(counter)),
                    None => self.expand(&[&code["@unroll ".len()..]]),
                }
            } else if let Some((module, _)) = between(code, "import ", ";") {
                self.import(module);
            } else {
                self.text.extend([line, "\n"]);
            }
        }
    }

    fn repeat(&mut self, block: &[&str], count: usize, counter: Option<&str>) {
        for turn in 0..count {
            self.text += "{\n";
            (self.text).extend(counter.map(|counter| format!("const {counter} = {turn}u;\n")));
            self.expand(block);
            self.text += "}\n";
        }
    }
}

/// What lies between the `start` of `code` and the next `end`, and what follows.
fn between<'a>(code: &'a str, start: &str, end: &str) -> Option<(&'a str, &'a str)> {
    code.strip_prefix(start)?.split_once(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conditions_nest_in_loops_and_comments_change_nothing() {
        let definitions = Definitions::from([("N", 2), ("ON", 1)]);
        let mut preprocessor = Preprocessor::new(&definitions);
        preprocessor.add(
            "@unroll for (var i = 0u; i < N; i++) {\n @if(!ON) {\n  a();\n }\n @if(ON) b(i);\n}\n// @if(!ON) c();",
        );
        let written = "{ const i = 0u; b(i); } { const i = 1u; b(i); } // @if(!ON) c(); ";
        assert_eq!(preprocessor.text.replace('\n', " "), written);
    }
}
