//! Runs the command in a scratch folder.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub const SQUARE: &str = "\
function %square(i64) -> i64 {
block0(v0: i64):
    v1 = imul v0, v0
    return v1
}
";

/// Prints `hello` and exits with the count of its arguments.
pub const HELLO: &str = include_str!("samples/hello.wat");

/// The absolute path of one of the project's filetests.
pub fn filetest(name: &str) -> String {
    format!("{}/../../filetests/{name}", env!("CARGO_MANIFEST_DIR"))
}

pub struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// Copies in one of the project's filetests.
    pub fn copy_filetest(&self, name: &str) {
        std::fs::copy(filetest(name), self.path(name)).unwrap();
    }

    pub fn program(&self, program: impl AsRef<Path>, arguments: &str) -> Command {
        let mut command = Command::new(program.as_ref());
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command.env_remove("TESSERA_ALLOCATOR").env_remove("TESSERA_BACKTRACE");
        command
    }

    pub fn command(&self, arguments: &str) -> Command {
        self.program(env!("CARGO_BIN_EXE_tessera"), arguments)
    }

    pub fn tessera(&self, arguments: &str) -> Finished {
        finish(&mut self.command(arguments))
    }
}

pub fn finish(command: &mut Command) -> Finished {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
    Finished { status: output.status.code(), stdout, stderr }
}

impl Finished {
    /// Standard output, of a command that succeeded with nothing to report.
    #[track_caller]
    pub fn success(self) -> String {
        assert!(self.status == Some(0) && self.stderr.is_empty(), "{self:#?}");
        self.stdout
    }

    /// The command failed in good order, with a message that holds each of `parts`.
    #[track_caller]
    pub fn fails_with(&self, parts: &[&str]) {
        assert!(
            matches!(self.status, Some(1 | 2)) && !self.stderr.contains("panicked"),
            "{self:#?}"
        );
        assert_contains(&self.stderr, parts);
    }
}

#[track_caller]
pub fn assert_contains(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no `{part}` in:\n{text}");
    }
}
