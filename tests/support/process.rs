//! Running the binary and other programs.

use std::process::{Child, Command, Stdio};

use tempfile::NamedTempFile;

use super::{Folder, eventually, listening};

pub const BINARY: &str = env!("CARGO_BIN_EXE_bsf-node");

/// Runs the binary to its end, in an empty folder.
pub fn run(arguments: &[&str]) -> Finished {
    Folder::new().run(arguments)
}

impl Folder {
    /// The binary, ready to start in this folder.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(BINARY);
        command.args(arguments).current_dir(self.path()).env_remove("RUST_LOG").stdin(Stdio::null());
        command
    }

    /// Runs the binary to its end.
    pub fn run(&self, arguments: &[&str]) -> Finished {
        Process::start(&mut self.command(arguments)).wait()
    }

    /// Starts the binary, and waits until it listens on `port`.
    pub fn spawn(&self, arguments: &[&str], port: u16) -> Process {
        Process::start(&mut self.command(arguments)).listening_on(port)
    }
}

/// A running program. Dropping it kills it, and shows its log if the test is failing.
pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let child = command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap()).spawn();
        Self { child: child.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")), stdout, stderr }
    }

    #[track_caller]
    pub fn listening_on(mut self, port: u16) -> Self {
        eventually("the port to open", || !self.is_running() || listening(port));
        assert!(self.is_running(), "the program ended early");
        self
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Standard output so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.stdout).unwrap()).into_owned()
    }

    /// Standard error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.stderr).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        eventually(&format!("{text:?} in the log"), || self.log().contains(text));
    }

    /// Sends a signal, named like `HUP`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    #[track_caller]
    pub fn wait(mut self) -> Finished {
        eventually("the program to end", || !self.is_running());
        Finished { status: self.child.wait().unwrap().code(), stdout: self.output(), stderr: self.log() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        let log = self.log();
        if std::thread::panicking() {
            eprintln!("--- process {} ---\n{}{log}", self.id(), self.output());
        } else {
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}

#[derive(Debug)]
pub struct Finished {
    /// None if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// Standard output, after exit status 0.
    #[track_caller]
    pub fn succeeds(self) -> String {
        assert_eq!(self.status, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Standard output as JSON, after exit status 0.
    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.succeeds()).unwrap()
    }

    /// Standard error, after this exit status.
    #[track_caller]
    pub fn fails_with(self, status: i32) -> String {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        self.stderr
    }
}
