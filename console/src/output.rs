//! Standard output, without `println!`'s panic when the reader leaves or the disk is full.

use std::fmt;
use std::io::{self, Write};
use std::sync::OnceLock;

use text::error;
use text::error::Result;

static FAILURE: OnceLock<io::ErrorKind> = OnceLock::new();

/// `print!`, for results. After a failure the command goes on, so that its exit status still tells its outcome.
#[macro_export]
macro_rules! out {
    ($($argument:tt)*) => { $crate::output::print(format_args!($($argument)*)) };
}

/// `println!`, for results. See [`out!`].
#[macro_export]
macro_rules! outln {
    () => { $crate::output::print(format_args!("\n")) };
    ($($argument:tt)*) => { $crate::output::print(format_args!("{}\n", format_args!($($argument)*))) };
}

/// `eprintln!`, for warnings and progress.
#[macro_export]
macro_rules! errln {
    ($($argument:tt)*) => {{
        let _ = ::std::io::Write::write_fmt(&mut ::std::io::stderr(), format_args!("{}\n", format_args!($($argument)*)));
    }};
}

/// Standard output for a command that streams: pass its errors up, and a closed pipe ends the command quietly.
pub struct Stdout;

impl Write for Stdout {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        io::stdout().write(data).inspect_err(remember)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush().inspect_err(remember)
    }
}

fn remember(error: &io::Error) {
    if error.kind() != io::ErrorKind::Interrupted {
        let _ = FAILURE.set(error.kind());
    }
}

pub fn print(text: fmt::Arguments) {
    let _ = Stdout.write_fmt(text);
}

/// Prints `value` as one line of JSON.
pub fn json(value: &impl serde::Serialize) -> Result<()> {
    outln!("{}", text::safe_json(&serde_json::to_string(value)?));
    Ok(())
}

/// Whether standard output is a pipe that its reader has closed, as `head` does.
pub(crate) fn reader_left() -> bool {
    FAILURE.get() == Some(&io::ErrorKind::BrokenPipe)
}

/// Fails if results were lost for any reason but a reader that had enough.
pub fn finish() -> Result<()> {
    let _ = Stdout.flush();
    match FAILURE.get() {
        None | Some(io::ErrorKind::BrokenPipe) => Ok(()),
        Some(&kind) => anyhow::bail!("cannot write to standard output: {}", error::explain_file(&kind.into())),
    }
}
