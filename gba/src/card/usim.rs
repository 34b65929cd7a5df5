//! The card's side: checking a challenge (TS 33.102 §6.3.3, annex C.2).

use super::{Milenage, SLOTS, Sqn, part, xor};
use crate::{Ks, MacMask, Rand, Resync, Secret};

/// A USIM or ISIM that accepts each sequence number once.
#[derive(Debug, Clone)]
pub struct Usim {
    milenage: Milenage,
    highest: Option<Sqn>,
    /// For each IND, the highest number accepted.
    slots: [Option<Sqn>; SLOTS],
}

/// What a card computes from a challenge that it accepts.
#[derive(Debug)]
#[non_exhaustive]
pub struct AkaResponse {
    /// RES as Milenage gives it. On Ub a GBA_U card flips its last bit.
    pub res: Secret<8>,
    /// CK ‖ IK.
    pub ks: Ks,
    /// The challenge's sequence number.
    pub sqn: Sqn,
    /// For GBA_U, the hash that masked the MAC.
    pub mask: Option<MacMask>,
}

/// Why a card refuses a challenge.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum AkaFailure {
    /// The challenge is not from this card's network.
    #[error("the MAC in AUTN is wrong: the challenge was damaged, or made for another K or OPc")]
    Mac,
    /// The sequence number is not fresh; this tells the HSS the card's own.
    #[error("the card finds the sequence number stale or out of reach, and asks to resynchronise")]
    Synchronisation(Resync),
}

impl Usim {
    /// A card that has seen no challenge, and takes any sequence number first.
    pub fn new(milenage: Milenage) -> Self {
        Self { milenage, highest: None, slots: [None; SLOTS] }
    }

    /// A card that has used every sequence number up to `highest`.
    pub fn with_sqn(milenage: Milenage, highest: Sqn) -> Self {
        Self { milenage, highest: Some(highest), slots: [Some(highest); SLOTS] }
    }

    /// Answers RAND and AUTN.
    pub fn authenticate(&mut self, rand: &Rand, autn: &[u8; 16]) -> Result<AkaResponse, AkaFailure> {
        self.answer(rand, autn, &[None])
    }

    /// Answers RAND and AUTN* (TS 33.220 §5.3.2). A real card knows one mask; this one takes either.
    pub fn authenticate_gba_u(&mut self, rand: &Rand, autn_star: &[u8; 16]) -> Result<AkaResponse, AkaFailure> {
        self.answer(rand, autn_star, &[Some(MacMask::Sha1), Some(MacMask::Sha256)])
    }

    fn answer(&mut self, rand: &Rand, autn: &[u8; 16], masks: &[Option<MacMask>]) -> Result<AkaResponse, AkaFailure> {
        let challenge = self.milenage.challenge(rand);
        let ks = Ks::new(&challenge.f3(), &challenge.f4());
        let sqn = Sqn::from_octets(xor(part(autn, 0), challenge.f5()));
        let expected = challenge.f1(sqn, part(autn, 6));
        let mac = |mask: Option<MacMask>| Secret::new(part(&mask.map_or(*autn, |mask| mask.apply(autn, &ks)), 8));
        let mask = masks.iter().copied().find(|mask| mac(*mask) == expected).ok_or(AkaFailure::Mac)?;
        if let Some(highest) = self.highest
            && (Some(sqn) <= self.slots[sqn.ind()] || !sqn.is_in_reach_of(highest))
        {
            return Err(AkaFailure::Synchronisation(Resync { rand: *rand, auts: challenge.auts(highest) }));
        }
        self.slots[sqn.ind()] = Some(sqn);
        self.highest = self.highest.max(Some(sqn));
        Ok(AkaResponse { res: challenge.f2(), ks, sqn, mask })
    }
}
