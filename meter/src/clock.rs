//! The time of day.

/// The time in Unix seconds.
pub fn unix_now() -> u64 {
    std::time::SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs())
}
