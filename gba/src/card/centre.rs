//! The HSS's side: vectors and resynchronisation (TS 33.102 §6.3.2, §6.3.5).

use super::{Milenage, Sqn, join, part, xor};
use crate::{AkaVector, GsmVector, Rand, Resync, Secret, Vector};

/// A 3G vector as the HSS makes it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Quintet {
    /// RAND.
    pub rand: Rand,
    /// SQN ⊕ AK ‖ AMF ‖ MAC.
    pub autn: [u8; 16],
    /// XRES.
    pub xres: Secret<8>,
    /// CK.
    pub ck: Secret<16>,
    /// IK.
    pub ik: Secret<16>,
}

impl From<Quintet> for Vector {
    fn from(Quintet { rand, autn, xres, ck, ik }: Quintet) -> Self {
        let vector = AkaVector::new(&rand, &autn, xres.expose(), ck.expose(), ik.expose());
        Self::Aka(vector.expect("the types fix the lengths"))
    }
}

/// A 2G vector as the HSS, or a SIM, makes it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Triplet {
    /// RAND.
    pub rand: Rand,
    /// SRES.
    pub sres: Secret<4>,
    /// Kc.
    pub kc: Secret<8>,
}

impl From<Triplet> for Vector {
    fn from(Triplet { rand, sres, kc }: Triplet) -> Self {
        Self::Gsm(GsmVector { rand, sres, kc })
    }
}

/// An AUTS that this subscriber's card did not make for this RAND.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the MAC in AUTS is wrong")]
pub struct WrongAuts;

/// What the HSS holds for one card.
#[derive(Debug, Clone)]
pub struct AuthenticationCentre {
    milenage: Milenage,
    last: Sqn,
    amf: [u8; 2],
}

impl AuthenticationCentre {
    /// `last` is the highest sequence number used so far.
    pub fn new(milenage: Milenage, last: Sqn, amf: [u8; 2]) -> Self {
        Self { milenage, last, amf }
    }

    /// A vector with the next sequence number. `rand` must be fresh and unpredictable.
    pub fn quintet(&mut self, rand: Rand) -> Quintet {
        self.last = self.last.next();
        let challenge = self.milenage.challenge(&rand);
        let mac = challenge.f1(self.last, self.amf);
        let autn = join(&[&xor(self.last.octets(), challenge.f5()), &self.amf, mac.expose()]);
        Quintet { rand, autn, xres: challenge.f2(), ck: challenge.f3(), ik: challenge.f4() }
    }

    /// Catches up with the card. A counter that the card would accept stays, so a replayed AUTS cannot turn it back.
    pub fn resynchronise(&mut self, resync: &Resync) -> Result<(), WrongAuts> {
        let challenge = self.milenage.challenge(&resync.rand);
        let card = Sqn::from_octets(xor(part(&resync.auts, 0), challenge.f5_star()));
        if Secret::new(challenge.auts(card)) != Secret::new(resync.auts) {
            return Err(WrongAuts);
        }
        let next = self.last.next();
        if next.seq() <= card.seq() || !next.is_in_reach_of(card) {
            self.last = card;
        }
        Ok(())
    }
}
