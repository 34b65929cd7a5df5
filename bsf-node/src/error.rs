//! The program's errors and their exit statuses.
//!
//! Commands return [`anyhow::Error`]. One that has a [`usage`] error in its chain exits with 2, any other with 1.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use diameter::NodeError;

use crate::{output, text};

pub(crate) type Result<T, E = anyhow::Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// Bad usage or configuration: exit status 2, whatever context is added later.
pub(crate) fn usage(message: impl Display) -> anyhow::Error {
    Usage(format!("{message:#}")).into()
}

/// Says that `action` ("read", "write") failed on `path`, why, and what to do about it.
pub(crate) fn file(action: &str, path: &Path, error: &io::Error) -> anyhow::Error {
    anyhow::anyhow!("cannot {action} {}: {}", path.display(), explain_file(error))
}

/// The cause of a file's error, with advice.
pub(crate) fn explain_file(error: &io::Error) -> String {
    use io::ErrorKind::*;
    let text = match error.kind() {
        NotFound => "no such file or folder; check the path",
        PermissionDenied => "permission denied; give the user that runs bsf-node access to it and to its folder",
        IsADirectory => "it is a folder; name a file",
        StorageFull | QuotaExceeded => "the disk is full; free some space or choose another place",
        ReadOnlyFilesystem => "the file system is read-only; choose another place (under systemd, see ReadWritePaths=)",
        _ => return error.to_string(),
    };
    text.to_owned()
}

/// Says why `address` cannot be listened on, and what to do about it.
pub(crate) fn listen(address: impl Display, error: &io::Error) -> anyhow::Error {
    use io::ErrorKind::*;
    let cause = match error.kind() {
        AddrInUse => "the port is in use; stop the program that holds it (`ss -lnp` names it) or choose another".into(),
        AddrNotAvailable => "this machine has no such address; use one of its own, or 0.0.0.0 for all".into(),
        PermissionDenied => "permission denied; use a port above 1023, or grant CAP_NET_BIND_SERVICE".into(),
        _ => error.to_string(),
    };
    anyhow::anyhow!("cannot listen on {address}: {cause}")
}

/// Says why a Diameter node did not start or take new settings.
pub(crate) fn node(error: NodeError) -> anyhow::Error {
    match error {
        NodeError::Listen { endpoint, source, .. } => listen(endpoint, &source),
        other => usage(other),
    }
}

/// Prints a command's error, if any, and gives its exit status.
pub(crate) fn report(outcome: Result<()>) -> ExitCode {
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
    ExitCode::from(if error.chain().any(|cause| cause.is::<Usage>()) { 2 } else { 1 })
}
