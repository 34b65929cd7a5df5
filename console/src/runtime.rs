//! The tokio runtime.

use anyhow::Context;
use text::error::Result;
use tokio::runtime::Builder;

/// Runs a command's future to its end, on as many threads as the process may use.
pub fn block_on<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    // With one CPU, handing work between threads only costs.
    let single = std::thread::available_parallelism().is_ok_and(|cpus| cpus.get() == 1);
    let mut builder = if single { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    let runtime = builder.enable_all().build().context("cannot start the runtime")?;
    let outcome = runtime.block_on(future);
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
