//! Lab peers: everything around a BSF that is needed to try one.

pub(crate) mod bootstrap;
pub(crate) mod card;
pub(crate) mod client;
pub(crate) mod demo;
pub(crate) mod gpi;
pub(crate) mod handset;
pub(crate) mod hss;
pub(crate) mod init;
pub(crate) mod key;
pub(crate) mod nbsp;
pub(crate) mod options;
pub(crate) mod push;
mod roaming;
pub(crate) mod show;
pub(crate) mod subscribers;
pub(crate) mod values;
pub(crate) mod zn;
pub(crate) mod zpn;

/// The time in Unix seconds, as `gba` takes it.
pub(crate) fn now() -> i64 {
    diameter::Time::now().unix()
}

/// Unpredictable octets from the operating system.
pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut octets = [0; N];
    getrandom::fill(&mut octets).expect("the operating system gives random numbers");
    octets
}
