//! The vectors that have passed on Zh, and what became of them.

use std::collections::VecDeque;

use diameter::Message;
use dictionaries::gba as avp;
use gba::{Guss, Rand, UiccType};

use super::keys::SeenVector;
use super::{data, subscriber};
use crate::recent::Recent;

/// How many of the latest vectors are tried for a B-TID that does not hold its RAND.
const MAX_GUESSES: usize = 64;

pub(crate) struct Remembered {
    pub(super) vector: SeenVector,
    pub(super) frame: u64,
    /// The End-to-End Identifier of its MAA, and the frame of its MAR.
    pub(super) answer: u32,
    pub(super) asked_at: Option<u64>,
    /// RAND and AUTS, if its MAR had them.
    pub(super) auts: Option<Vec<u8>>,
    /// What its GUSS says of the card.
    pub(super) gba_u: Option<bool>,
    /// The End-to-End Identifier of the push that spent it.
    pub(super) spent_by: Option<u32>,
    /// The frames on Ub of its challenge, and of the refusal of the response.
    pub(super) challenged: Option<u64>,
    pub(super) refused: Option<u64>,
    pub(super) is_confirmed: bool,
}

impl Remembered {
    /// `request` comes with its frame.
    pub(super) fn new(vector: SeenVector, request: Option<(&Message, u64)>, answer: &Message, frame: u64) -> Self {
        let guss = data(answer, avp::GBA_USER_SEC_SETTINGS).and_then(|guss| Guss::parse(guss).ok());
        Self {
            vector,
            frame,
            answer: answer.header().end_to_end,
            asked_at: request.map(|(_, frame)| frame),
            auts: request.and_then(|(request, _)| auts(request)).map(Vec::from),
            gba_u: guss.map(|guss| guss.uicc_type() == UiccType::GbaU),
            spent_by: None,
            challenged: None,
            refused: None,
            is_confirmed: false,
        }
    }

    /// Whether an agent passed it on: its own exchange encloses the other.
    pub(super) fn is_copy_of(&self, earlier: &Self) -> bool {
        self.answer == earlier.answer && self.asked_at.zip(earlier.asked_at).is_some_and(|(own, other)| own < other)
    }
}

fn auts(request: &Message) -> Option<&[u8]> {
    Some(request.find(avp::SIP_AUTH_DATA_ITEM)?.members().get(avp::SIP_AUTHORIZATION)?.data())
}

#[derive(Default)]
pub(crate) struct Vectors {
    by_rand: Recent<Rand, Box<Remembered>>,
    by_subscriber: Recent<Vec<u8>, Rand>,
    pub(super) latest: VecDeque<Rand>,
    resynchronisations: Recent<Vec<u8>, ()>,
}

impl Vectors {
    pub(super) fn note_request(&mut self, request: &Message) {
        auts(request).into_iter().for_each(|auts| self.resynchronisations.insert(auts.to_vec(), (), auts.len()));
    }

    /// Whether a MAR has carried this RAND and AUTS.
    pub(super) fn was_asked_with(&mut self, auts: &[u8]) -> bool {
        self.resynchronisations.get_mut(&auts.to_vec()).is_some()
    }

    /// `about` is the message that names the subscriber.
    pub(super) fn insert(&mut self, remembered: Remembered, about: &Message) {
        let rand = remembered.vector.rand;
        if let Some(subscriber) = subscriber(about) {
            let size = subscriber.len();
            self.by_subscriber.insert(subscriber, rand, size);
        }
        self.latest.truncate(MAX_GUESSES - 1);
        self.latest.push_front(rand);
        let size = size_of::<Remembered>() + remembered.vector.size() + remembered.auts.as_ref().map_or(0, Vec::len);
        self.by_rand.insert(rand, Box::new(remembered), size);
    }

    pub(super) fn get(&mut self, rand: &Rand) -> Option<&mut Remembered> {
        self.by_rand.get_mut(rand).map(|remembered| &mut **remembered)
    }

    pub(super) fn latest_for(&mut self, subscriber: &Vec<u8>) -> Option<Rand> {
        self.by_subscriber.get_mut(subscriber).copied()
    }

    /// For a challenge or a GPI with a wrong RAND: the unused vector that was fetched for its subscriber meanwhile.
    pub(super) fn fetched_since(&mut self, subscriber: &Vec<u8>, frame: u64) -> Option<Rand> {
        let rand = self.latest_for(subscriber)?;
        self.get(&rand).filter(|seen| seen.frame >= frame && seen.spent_by.is_none() && seen.challenged.is_none())?;
        Some(rand)
    }
}
