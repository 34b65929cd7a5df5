//! The Diameter node, for the parts that are built before it.

use std::sync::{Arc, OnceLock};

use diameter::Node;

/// A node starts with its handler, so what the handler calls upstream learns of the node afterwards. Clones share it.
#[derive(Clone, Default)]
pub struct Stack(Arc<OnceLock<Node>>);

impl Stack {
    /// Only the first call counts.
    pub fn attach(&self, node: &Node) {
        self.0.get_or_init(|| node.clone());
    }

    /// The node, once it has started.
    pub fn node(&self) -> Option<&Node> {
        self.0.get()
    }
}
