//! Ordinary GBA (TS 33.220 clauses 4 and 5, annexes I and M): bootstrapping on Ub, and giving out its keys on Zn.
//!
//! On the BSF a [`Request`] and a vector make a [`Challenge`], which the UE's next request turns into a
//! [`Bootstrap`]. Only a NAF's request that passed [`authorise_key`] gets a key out of that. [`Client`] is the UE.
//!
//! ```
//! use bsf_gba::ub::*;
//! use bsf_gba::*;
//!
//! let milenage = Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16]));
//! let impi = Impi::new("alice@home.example")?;
//! let mut ue = Client::new(impi.clone(), Credentials::Card(Usim::new(milenage.clone()).into()), "/");
//! let (settings, now) = (Settings::new("bsf.home.example", 3600), 1_800_000_000);
//!
//! let hello = ue.hello();
//! let request = Request::new(HttpRequest::get("/", &hello))?;
//! let quintet = AuthenticationCentre::new(milenage, Sqn::default(), [0; 2]).quintet([3; 16]);
//! let challenge = Challenge::new(&request, impi, quintet.into(), None, &settings, [4; 16])?;
//!
//! let response = ue.answer(&challenge.www_authenticate(), [5; 16], None)?;
//! let request = Request::new(HttpRequest::get("/", &response))?;
//! let Outcome::Confirmed(done) = challenge.check(&request, &settings, now)? else { unreachable!() };
//! let session = ue.confirm(&done.authentication_info, SERVER_TOKEN, done.body.as_bytes())?;
//!
//! let mut policy = NafPolicy::new("naf.home.example".parse()?);
//! policy.fqdns.insert("app.home.example".parse()?);
//! let naf_id = NafId::new("app.home.example", [1, 0, 0, 0, 2])?;
//! let octets = naf_id.to_vec();
//! let asked = KeyRequest::new(session.btid.as_str().as_bytes(), &octets);
//! let grant = authorise_key(asked, Some(&policy))?.release(done.bootstrap, now)?;
//! assert_eq!(grant.me_key(), &session.me_key(&naf_id));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod challenge;
mod client;
pub(crate) mod digest;
pub(crate) mod header;
mod keys;
mod packed;
mod record;
mod request;
mod settings;
#[cfg(test)]
mod tests;
mod zn;

pub use challenge::{Challenge, Confirmation, Outcome};
pub use client::{Client, ClientError, Credentials, Session};
pub use digest::Algorithm;
pub use header::{DigestHeader, HeaderError};
pub use keys::Tmpi;
pub use packed::RecordFormat;
pub use record::UnreadableRecord;
pub use request::{HttpRequest, Rejection, Request, Username};
pub use settings::Settings;
pub use zn::{AuthorisedKey, Bootstrap, KeyGrant, KeyRequest, authorise_key};

/// The product token that a BSF puts in Server, and a UE that knows TMPIs in User-Agent (§4.5.2).
pub const SERVER_TOKEN: &str = "3gpp-gba-tmpi";

/// The media type of [`Confirmation::body`].
pub const CONTENT_TYPE: &str = "application/vnd.3gpp.bsf+xml";

/// The RFC 5705 label and length of TLS_MK_Extr, which is exported without a context (§M.6.3, step 5).
pub const TLS_EXPORTER: (&[u8], usize) = (b"EXPORTER_GBA_Digest", 48);

/// The product token of a UE that wants GBA_Digest (TS 24.109 §I.2).
const DIGEST_TOKEN: &str = "GBA_Digest";

/// Whether a User-Agent or Server header names this product, with any version and among any punctuation.
pub(crate) fn has_token(header: &str, token: &str) -> bool {
    has_tokens(header, [token]) == [true]
}

fn has_tokens<const N: usize>(header: &str, tokens: [&str; N]) -> [bool; N] {
    let mut found = [false; N];
    for word in header.as_bytes().split(|octet| !(octet.is_ascii_alphanumeric() || b"-_".contains(octet))) {
        found.iter_mut().zip(tokens).for_each(|(found, token)| *found |= word.eq_ignore_ascii_case(token.as_bytes()));
    }
    found
}
