//! Errors in starting a Diameter node.

use diameter::NodeError;
use text::error::{listen, usage};

/// Says why a Diameter node did not start or take new settings.
pub fn start_error(error: NodeError) -> anyhow::Error {
    match error {
        NodeError::Listen { endpoint, source, .. } => listen(endpoint, &source),
        other => usage(other),
    }
}
