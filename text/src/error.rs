//! The program's errors with what to do about each.
//!
//! Commands return [`anyhow::Error`]. One that has a [`usage`] error in its chain exits with 2, any other with 1.

use std::fmt::Display;
use std::io;
use std::path::Path;

pub type Result<T, E = anyhow::Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// Bad usage or configuration: exit status 2, whatever context is added later.
pub fn usage(message: impl Display) -> anyhow::Error {
    Usage(format!("{message:#}")).into()
}

/// Says that `action` ("read", "write") failed on `path`, why, and what to do about it.
pub fn file(action: &str, path: &Path, error: &io::Error) -> anyhow::Error {
    anyhow::anyhow!("cannot {action} {}: {}", path.display(), explain_file(error))
}

/// The cause of a file's error, with advice.
pub fn explain_file(error: &io::Error) -> String {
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
pub fn listen(address: impl Display, error: &io::Error) -> anyhow::Error {
    use io::ErrorKind::*;
    let cause = match error.kind() {
        AddrInUse => "the port is in use; stop the program that holds it (`ss -lnp` names it) or choose another".into(),
        AddrNotAvailable => "this machine has no such address; use one of its own, or 0.0.0.0 for all".into(),
        PermissionDenied => "permission denied; use a port above 1023, or grant CAP_NET_BIND_SERVICE".into(),
        _ => error.to_string(),
    };
    anyhow::anyhow!("cannot listen on {address}: {cause}")
}

/// Whether `error` has a [`usage`] error in its chain.
pub fn is_usage(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| cause.is::<Usage>())
}
