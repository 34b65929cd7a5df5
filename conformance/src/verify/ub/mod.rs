//! The bootstraps in a capture, held against their vectors on Zh and their keys on Zn.

mod confirmation;
pub(crate) mod form;
mod keys;
mod request;
mod response;
mod zh;

use std::time::Duration;

use gba::ub::Tmpi;
use gba::{Impi, Milenage, Rand};

use crate::recent::Recent;
use crate::ub::Http;

/// When a message was seen.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) frame: u64,
    pub(crate) time: Option<Duration>,
}

/// A request on Ub, and what it entitles the handset to.
pub(crate) struct Asked {
    http: Http,
    frame: u64,
    username: String,
    claim: Claim,
}

impl Asked {
    /// The memory that it keeps besides itself.
    pub(crate) fn size(&self) -> usize {
        self.http.size() + self.username.len()
    }
}

enum Claim {
    /// It answers no challenge.
    First,
    /// The card found this challenge stale, and gave this AUTS.
    Stale(Challenge, Vec<u8>),
    Response {
        challenge: Challenge,
        /// Unknown without the vector.
        is_right: Option<bool>,
        /// So long after its challenge that the BSF may have forgotten it.
        is_late: bool,
    },
    /// It is wrong whatever the vector is.
    Unsound,
}

#[derive(Clone)]
struct Challenge {
    nonce: String,
    at: Moment,
    /// These are unknown if it was not captured, or its request was not.
    username: Option<String>,
    realm: Option<String>,
    opaque: Option<String>,
    /// The RAND of its vector.
    rand: Rand,
    /// Unknown without the vector, or if AUTN is wrong.
    gba_u: Option<bool>,
    /// Its vector was fetched with the card's AUTS.
    follows_auts: bool,
    is_answered: bool,
    /// The frame in which the BSF judged the response. A response before that is a proxy's copy, and not a replay.
    settled: Option<u64>,
}

/// A bootstrap that the BSF confirmed.
struct Bootstrap {
    frame: u64,
    rand: Rand,
    gba_u: Option<bool>,
    /// As the handset spelt it, which is how it enters the keys.
    impi: Option<Impi>,
    expiry: Option<i64>,
}

#[derive(Default)]
pub(crate) struct Bootstraps {
    /// The card's own keys, if they were given.
    card: Option<Milenage>,
    by_nonce: Recent<String, Box<Challenge>>,
    /// The nonce of each username's last challenge.
    last_nonce: Recent<String, String>,
    by_btid: Recent<String, Box<Bootstrap>>,
    /// The owner of each TMPI that both sides agreed to keep, and the frame in which they did.
    tmpis: Recent<String, (Impi, u64)>,
    /// Challenges that no handset has answered.
    pub(crate) unanswered: u64,
}

impl Bootstraps {
    pub(crate) fn new(card: Option<Milenage>) -> Self {
        Self { card, ..Self::default() }
    }

    /// Returns the frame that gave it, if the username is a known TMPI.
    fn forget_tmpi(&mut self, username: &str) -> Option<u64> {
        Some(self.tmpis.remove(&Tmpi::parse(username)?.as_str().to_owned(), |_| 0)?.1)
    }

    /// The subscriber behind a username, as far as Ub tells.
    fn impi(&mut self, username: &str) -> Option<Impi> {
        match Tmpi::parse(username) {
            Some(tmpi) => self.tmpis.get_mut(&tmpi.as_str().to_owned()).map(|(impi, _)| impi.clone()),
            None => Impi::new(username).ok(),
        }
    }
}
