//! What Ub, and the card's own keys, say about Zh.

use diameter::Message;
use dictionaries::{base, gba as avp};
use gba::ub::Tmpi;
use gba::{AuthenticationCentre, Milenage, Quintet, Rand, Sqn, Usim};

use super::Bootstraps;
use crate::verify::grant::require;
use crate::verify::keys::SeenVector;
use crate::verify::vectors::{Remembered, Vectors};
use crate::verify::{Finding, Role, Verdict, data, spelling, subscriber};

/// XRES, CK and IK, which do not depend on the sequence number.
pub(super) fn quintet(card: &Milenage, rand: Rand) -> Quintet {
    AuthenticationCentre::new(card.clone(), Sqn::default(), [0; 2]).quintet(rand)
}

impl Bootstraps {
    /// TS 33.220 §4.5.2: no HSS knows a TMPI.
    pub(crate) fn question(request: &Message) -> Result<(), Finding> {
        let name = request.find(base::USER_NAME).and_then(|name| name.utf8().ok());
        require(
            name.and_then(Tmpi::parse).is_none(),
            base::USER_NAME,
            "it is a TMPI, which the BSF must look up itself",
        )
    }

    /// Checks a vector that is about to be remembered.
    pub(crate) fn vector(
        &self,
        request: Option<&Message>,
        answer: &Message,
        new: &Remembered,
        vectors: &mut Vectors,
        verdict: &mut Verdict,
    ) {
        let item = |words: std::fmt::Arguments<'_>| Finding::at(avp::SIP_AUTH_DATA_ITEM, words);
        let [asked, named] = [request, Some(answer)].map(|message| data(message?, base::USER_NAME).map(spelling));
        let is_theirs = asked.zip(named).is_none_or(|(asked, named)| asked == named);
        verdict
            .require(Role::Hss, require(is_theirs, base::USER_NAME, "it is not the subscriber that was asked about"));

        let latest = subscriber(request.unwrap_or(answer)).and_then(|whom| vectors.latest_for(&whom));
        let original = latest.and_then(|rand| vectors.get(&rand)).filter(|earlier| new.is_copy_of(earlier));
        if let Some(Remembered { vector, frame, .. }) = original {
            if *vector != new.vector {
                verdict
                    .fault(Role::Agent, item(format_args!("it is not the vector that the HSS sent in frame {frame}")));
            }
        } else if let Some(earlier) = vectors.get(&new.vector.rand).filter(|earlier| earlier.answer != new.answer) {
            let frame = earlier.frame;
            // A lab's HSS may have a fixed RAND. That gives the same keys again, but the card takes it.
            match earlier.vector.autn == new.vector.autn {
                true => verdict.fault(Role::Hss, item(format_args!("it is the vector of frame {frame} again"))),
                false => verdict.warn(Role::Hss, Err(item(format_args!("it has the RAND of frame {frame} again")))),
            }
        }
        if let Some(card) = &self.card {
            match wrong_parts(card, &new.vector)[..] {
                [] => verdict.verified.push("vector"),
                [_, _, _] => {
                    verdict.fault(Role::Hss, item(format_args!("it was made with other keys than --k and --opc")))
                }
                ref parts => {
                    let words = format_args!("--k and --opc give another {}", parts.join(" and "));
                    verdict.fault(Role::Hss, item(words));
                }
            }
        }
    }
}

fn wrong_parts(card: &Milenage, vector: &SeenVector) -> Vec<&'static str> {
    let right = quintet(card, vector.rand);
    let parts = [
        ("AUTN", Usim::new(card.clone()).authenticate(&vector.rand, &vector.autn).is_ok()),
        ("XRES", right.xres.expose().iter().zip(vector.xres()).all(|(right, given)| right == given)),
        ("CK or IK", (&right.ck, &right.ik) == (&vector.ck, &vector.ik)),
    ];
    parts.into_iter().filter(|(_, is_right)| !is_right).map(|(name, _)| name).collect()
}
