//! The pages of the manual, and their code blocks.

use std::path::{Path, PathBuf};

use serde_json::Value;

pub struct Page {
    pub path: PathBuf,
    pub text: String,
}

/// A fenced code block.
#[derive(Clone)]
pub struct Block {
    pub language: String,
    pub text: String,
    /// The file and line, for failure messages.
    pub location: String,
}

/// README.md, CONTRIBUTING.md and every page under docs/.
pub fn pages() -> Vec<Page> {
    fn below(folder: &Path) -> Vec<PathBuf> {
        let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        paths.flat_map(|path| if path.is_dir() { below(&path) } else { vec![path] }).collect()
    }
    let mut paths = [vec!["README.md".into(), "CONTRIBUTING.md".into()], below("docs".as_ref())].concat();
    paths.sort();
    paths.into_iter().filter(|path| path.extension().is_some_and(|it| it == "md")).map(Page::read).collect()
}

impl Page {
    pub fn read(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        Self { text: std::fs::read_to_string(&path).unwrap(), path }
    }

    pub fn blocks(&self) -> Vec<Block> {
        let (mut blocks, mut lines) = (Vec::new(), self.text.lines().zip(1..));
        while let Some((line, number)) = lines.next() {
            let Some((indent, language)) = line.split_once("```").filter(|(before, _)| before.trim().is_empty()) else {
                continue;
            };
            let inside = lines.by_ref().map(|(line, _)| line).take_while(|line| line.trim() != "```");
            let text = inside.map(|line| format!("{}\n", line.strip_prefix(indent).unwrap_or(line))).collect();
            blocks.push(Block {
                language: language.into(),
                text,
                location: format!("{}:{number}", self.path.display()),
            });
        }
        blocks
    }

    /// The lines outside code blocks.
    pub fn prose(&self) -> impl Iterator<Item = &str> {
        let mut is_code = false;
        self.text.lines().filter(move |line| {
            let is_fence = line.trim_start().starts_with("```");
            is_code ^= is_fence;
            !is_code && !is_fence
        })
    }

    /// The whole manifests, except those that the page shows as an example of an error.
    pub fn valid_manifests(&self) -> Vec<Block> {
        let blocks = self.blocks();
        let shows_error = |at| blocks.get(at).is_some_and(|next: &Block| next.text.contains(": error: "));
        let valid = blocks.iter().enumerate().filter(|(at, block)| block.is_manifest() && !shows_error(at + 1));
        valid.map(|(_, block)| block.clone()).collect()
    }
}

impl Block {
    /// Whether the block has whole objects, and not only some fields.
    pub fn is_manifest(&self) -> bool {
        ["yaml", "yml"].contains(&&*self.language) && self.text.lines().any(|line| line.starts_with("apiVersion: "))
    }

    pub fn objects(&self) -> Vec<Value> {
        serde_saphyr::from_str_multiple(&self.text).unwrap_or_else(|error| panic!("{}: {error}", self.location))
    }

    /// Each command of a `console` block, with the output that the page shows for it.
    pub fn commands(&self) -> Vec<(String, String)> {
        let mut commands: Vec<(String, String)> = Vec::new();
        for line in self.text.split_inclusive('\n').filter(|_| self.language == "console") {
            match (line.strip_prefix("$ "), commands.last_mut()) {
                (Some(command), _) => commands.push((command.into(), String::new())),
                (None, Some((command, _))) if command.ends_with("\\\n") => *command += line,
                (None, Some((_, output))) => *output += line,
                (None, None) => {}
            }
        }
        commands
    }
}

pub fn to_manifest(objects: impl IntoIterator<Item = Value>) -> String {
    objects.into_iter().map(|object| format!("---\n{object}\n")).collect()
}
