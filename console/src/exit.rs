//! The exit status.

use std::io::{self, Write};
use std::process::ExitCode;

use text::error::{self, Result};

use crate::output;

/// Prints a command's error, if any, and gives its exit status.
pub fn report(outcome: Result<()>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let broken_pipe = |cause: &(dyn std::error::Error + 'static)| {
        let json = cause.downcast_ref::<serde_json::Error>().and_then(serde_json::Error::io_error_kind);
        cause.downcast_ref::<io::Error>().map(io::Error::kind).or(json) == Some(io::ErrorKind::BrokenPipe)
    };
    if output::reader_left() && error.chain().any(broken_pipe) {
        return ExitCode::SUCCESS;
    }
    let mut stderr = io::stderr().lock();
    for (index, line) in format!("{error:#}").lines().enumerate() {
        let _ = writeln!(stderr, "{}{}", if index == 0 { "error: " } else { "" }, text::safe(line));
    }
    ExitCode::from(if error::is_usage(&error) { 2 } else { 1 })
}
