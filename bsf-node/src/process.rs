//! The limits that the operating system sets on a node.

use rlimit::Resource;

/// Keeps the keys in memory out of core dumps, and takes as many files as the hard limit allows.
pub(crate) fn prepare() {
    if let Err(error) = Resource::CORE.set(0, 0) {
        tracing::warn!(%error, "cannot switch core dumps off; one would hold keys");
    }
    // core(5): that limit does not bind a dump that is piped to a program. This leaves all memory out of one.
    let _ = std::fs::write("/proc/self/coredump_filter", "0");
    // Where it fails, Ub says what is missing.
    let _ = rlimit::increase_nofile_limit(u64::MAX);
}
