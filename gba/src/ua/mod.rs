//! Ua: a UE logs in to a NAF with HTTP Digest and a key from GBA (TS 24.109 clauses 5.2, 5.3.2 and 7).
//!
//! The NAF's [`Terms`] make its challenges and read the UE's answer into a [`Claim`]. Only the [`Association`] that
//! the claim names turns it into a [`Proof`], and only a proof says what may be asserted to an application.
//! [`Login`] is the UE, and [`WapPush`] carries a GPI to it.
//!
//! Nonces are the caller's: it makes them, and must see that it gave out [`Claim::nonce`], and that it takes each
//! [`Claim::count`] of a nonce once.
//!
//! ```
//! use bsf_gba::ua::*;
//! use bsf_gba::{GbaType, Secret};
//!
//! let (terms, key, now) = (Terms::new("app.home.example"), Secret::new([7; 32]), 1_800_000_000);
//! let challenges: Vec<_> = terms.challenges(terms.choose("3gpp-gba")?, "a nonce", false).collect();
//!
//! let mut ue = Login::new(&challenges[0], "app.home.example", KeyKind::Me, "btid@bsf.home.example", key.clone())?;
//! let authorization = ue.authorization("GET", "/doc", None, [1; 16]);
//!
//! let claim = terms.read(&authorization, "GET", "/doc")?;
//! let association = Association::new(key, None, now + 3600, GbaType::Aka, None);
//! let proof = claim.verify(&association, b"", now)?;
//! assert_eq!(proof.authorise(None)?, Assertion::default());
//! ue.confirm(&proof.authentication_info(b"welcome"), b"welcome")?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod association;
mod claim;
mod login;
mod protocol;
mod rejection;
mod sms;
mod terms;
#[cfg(test)]
mod tests;
mod wap;

pub use association::Association;
pub use claim::{Assertion, Claim, Proof};
pub use login::{Login, LoginError};
pub use protocol::{KeyKind, protocol_id};
pub use rejection::Rejection;
pub use sms::SmsError;
pub use terms::Terms;
pub use wap::WapPush;
