//! The clock and the randomness that `gba` leaves to its callers.

/// The time in Unix seconds, as `gba` takes it.
pub fn now() -> i64 {
    diameter::Time::now().unix()
}

/// Unpredictable octets from the operating system.
pub fn random<const N: usize>() -> [u8; N] {
    let mut octets = [0; N];
    getrandom::fill(&mut octets).expect("the operating system gives random numbers");
    octets
}
