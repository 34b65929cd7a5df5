//! The 3GPP Generic Bootstrapping Architecture without I/O: keys, GPI, GUSS, policy and Digest AKA.
//!
//! The crate holds every decision of a BSF (TS 33.220, TS 33.223), and the UE's and the HSS's sides for labs and
//! tests. It has no sockets, clocks or randomness: times are Unix seconds, and they and each RAND are passed in.
//!
//! A push takes two steps, with the HSS between them. Only the second, on the value that the first returned, gives a key:
//!
//! ```
//! use bsf_gba::*;
//!
//! let mut policy = NafPolicy::new("naf.home.example".parse()?);
//! policy.fqdns.insert("push.home.example".parse()?);
//! policy.push = true;
//!
//! let now = 1_800_000_000;
//! let request = PushRequest::new(b"001010000000001", b"push.home.example\x01\0\0\0\x05", b"ptid-1", now + 3600);
//! let push = authorise(request, Some(&policy), &PushSettings::default(), now)?;
//!
//! let milenage = Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16]));
//! let quintet = AuthenticationCentre::new(milenage.clone(), Sqn::default(), [0; 2]).quintet([3; 16]);
//! let grant = push.complete(quintet.into(), None, None)?;
//!
//! let mut ue = Ue::new(UiccApplication::usim("USIM", grant.impi().clone(), Usim::new(milenage)));
//! assert_eq!(&ue.receive(grant.gpi(), now)?.ks_naf, grant.me_key());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod card;
mod counter;
mod gpi;
mod grant;
mod guss;
mod identity;
mod kdf;
mod mac;
mod names;
mod policy;
mod push;
mod refusal;
mod secret;
mod subscriber;
pub mod ua;
pub mod ub;
mod ue;
mod vector;

pub use card::{AkaFailure, AkaResponse, AuthenticationCentre, Milenage, Quintet, Sqn, Triplet, Usim, WrongAuts};
pub use gpi::{Gpi, GpiContent, GpiError, GpiField, GpiLengths, Mode};
pub use grant::Grant;
pub use guss::{Guss, GussError, GussSettings, KeyChoice, UiccType, Uss, UssList};
pub use identity::{Btid, Gsids, Impi, MncDigits, NafId, Ptid, PublicId, UeId};
pub use kdf::Derivation;
pub use names::{NamePattern, NameSet, PatternError};
pub use policy::{DuplicateHost, NafInterface, NafPolicy, Policies};
pub use push::{AuthorisedPush, PushGrant, PushRequest, PushSettings, UeIdType, authorise};
pub use refusal::{Denial, Field, Invalid, Refusal};
pub use secret::{Ks, NafKey, Secret};
pub use subscriber::SubscriberId;
pub use ue::{ApplicationKind, NafSa, Ue, UeError, UiccApplication};
pub use vector::{AkaVector, DigestVector, GbaType, GsmVector, MacMask, Rand, Resync, Vector};
