//! Pushes, as the card judges them.

use dictionaries::gba as avp;
use gba::{AkaFailure, AkaResponse, Derivation, GpiContent, GpiLengths, Mode, NafId, Sqn, Usim};

use super::Basis::{Must, Unconfirmed};
use super::Rule;
use super::zpn::{aware, gba_u, public};
use crate::conform::run::{Asked, Outcome, Run, given};
use crate::tester::Draft;
use crate::verify::Finding;
use crate::verify::grant::{readable_gpi, require};
use crate::verify::keys::{same_content, same_key};

/// How far the card is made to seem ahead of the HSS: enough for every index of 5 bits (TS 33.102 annex C).
pub(super) const LEAD: u64 = 1 << 12;

pub(super) const RULES: &[Rule] = &[
    Rule::new("keys.autn", Must, "TS 33.223 §5.1.4, step 6", "The card accepts the GPI's RAND and AUTN", |run| {
        Pushed::new(run, run.gpr()).map(drop)
    }),
    Rule::new("keys.ks-naf", Must, "TS 33.220 §B.3", "Ks_NAF is the card's", |run| {
        Pushed::new(run, run.gpr())?.has_me_key(run)
    }),
    Rule::new("keys.gpi-mac", Must, "TS 33.223 §5.3.2, §5.3.3", "The GPI's MAC is right", |run| {
        Pushed::new(run, run.gpr())?.open().map(drop)
    }),
    Rule::new(
        "keys.gpi-content",
        Must,
        "TS 33.223 §5.3.4",
        "The GPI decrypts to the NAF_Id, lifetime and P-TID",
        |run| {
            // Long enough for several blocks of the key stream.
            let pushed = Pushed::new(run, run.gpr().set(avp::NAF_SA_IDENTIFIER, "0123456789".repeat(10)))?;
            same_content(Some(&pushed.asked.request), &pushed.asked.answer, &pushed.open()?)
                .into_iter()
                .next()
                .map_or(Ok(()), |finding| Err(finding.into()))
        },
    ),
    Rule::new(
        "keys.gpi-lengths",
        Unconfirmed,
        "TS 33.223 §5.3.4",
        "The length octets of NAF_Id and P-TID are encrypted too",
        |run| {
            let content = given(Pushed::new(run, run.gpr()).and_then(|pushed| pushed.open()))?;
            Ok(require(content.lengths == GpiLengths::default(), avp::GBA_PUSH_INFO, "its length octets are in clear")?)
        },
    ),
    Rule::new(
        "keys.public",
        Must,
        "TS 33.223 §5.1.3, step 2",
        "For a public identity, Ks_NAF is derived from the IMPI",
        |run| Pushed::new(run, public(run)?)?.has_me_key(run),
    ),
    Rule::new(
        "keys.gba-u",
        Must,
        "TS 33.220 §5.3.2, §B.3",
        "For GBA_U, AUTN*, Ks_ext_NAF and Ks_int_NAF are the card's",
        |run| {
            let pushed = Pushed::new(run, aware(gba_u(run)?))?;
            pushed.has_me_key(run).and(pushed.open())?;
            let internal = Derivation::gba_u(&pushed.card.ks, readable_gpi(&pushed.asked.answer)?.rand(), &run.impi);
            Ok(same_key(&pushed.asked.answer, avp::UICC_KEY_MATERIAL, &internal.naf_key(&naf_id(run)?))?)
        },
    ),
    Rule::new(
        "keys.resync",
        Unconfirmed,
        "TS 33.223 §5.1.3, step 4",
        "RAND and AUTS in a SIP-Auth-Data-Item reach the HSS",
        resynchronise,
    ),
];

pub(super) fn naf_id<'a>(run: &Run<'a>) -> Result<NafId<'a>, Finding> {
    let (fqdn, ua) = run.naf_id();
    NafId::new(fqdn, ua).map_err(Finding::new)
}

/// A push whose challenge the card has accepted.
struct Pushed {
    asked: Asked,
    card: AkaResponse,
    keys: Derivation,
}

impl Pushed {
    fn new(run: &mut Run<'_>, request: Draft) -> Outcome<Self> {
        let mut usim = Usim::new(run.card()?);
        let asked = given(run.ask(request)?.granted())?;
        let gpi = readable_gpi(&asked.answer)?;
        let card = if gpi.mode() == Mode::Me {
            usim.authenticate(gpi.rand(), gpi.autn())
        } else {
            usim.authenticate_gba_u(gpi.rand(), gpi.autn())
        };
        let card = card.map_err(|failure| {
            Finding::at(avp::GBA_PUSH_INFO, format_args!("AUTN: {failure}; are --k and --opc right?"))
        })?;
        let keys = Derivation::gba_me(&card.ks, gpi.rand(), &run.impi);
        Ok(Self { asked, card, keys })
    }

    fn has_me_key(&self, run: &Run<'_>) -> Outcome {
        Ok(same_key(&self.asked.answer, avp::ME_KEY_MATERIAL, &self.keys.naf_key(&naf_id(run)?))?)
    }

    fn open(&self) -> Outcome<GpiContent<'static>> {
        Ok(readable_gpi(&self.asked.answer)?
            .open(&self.keys)
            .map_err(|error| Finding::at(avp::GBA_PUSH_INFO, error))?)
    }
}

fn resynchronise(run: &mut Run<'_>) -> Outcome {
    let first = given(Pushed::new(run, run.gpr()))?;
    let ahead = Sqn::new(first.card.sqn.get() + LEAD).unwrap_or(first.card.sqn);
    let (mut card, stale) = (Usim::with_sqn(run.card()?, ahead), readable_gpi(&first.asked.answer)?);
    let Err(AkaFailure::Synchronisation(resync)) = card.authenticate(stale.rand(), stale.autn()) else {
        return Err(Finding::new("the card could not be put out of step").into());
    };
    let item = |gpr: Draft| {
        gpr.build(|gpr| {
            gpr.group(avp::SIP_AUTH_DATA_ITEM, |item| _ = item.put(avp::SIP_AUTHORIZATION, resync.to_octets()))
        })
    };
    let answer = run.push(item)?.granted()?.answer;
    let fresh = readable_gpi(&answer)?;
    Ok(require(
        card.authenticate(fresh.rand(), fresh.autn()).is_ok(),
        avp::GBA_PUSH_INFO,
        "AUTN: the card finds the new challenge stale too",
    )?)
}
