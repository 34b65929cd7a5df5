//! Compares a live answer with the recorded one, by meaning. docs/captures.md lists what may differ.

use diameter::{Avp, Avps, Flags, MAX_NESTING, Message};
use dictionaries::{AvpKey, base, gba as avp, zpn};
use gba::{Gpi, GpiContent, Uss};
use messages::refusal::describe;

use crate::value::{Value, avp_name};
use crate::verify::grant::require;
use crate::verify::keys::{SeenVector, contrast};
use crate::verify::{Finding, answer_rules, built_in, data, gpi, grant, number, time};

/// These tell of the node, the path or the moment, and not of the outcome.
const INCIDENTAL: [AvpKey; 11] = [
    base::SESSION_ID,
    base::ORIGIN_HOST,
    base::ORIGIN_REALM,
    base::ORIGIN_STATE_ID,
    base::ERROR_MESSAGE,
    base::ERROR_REPORTING_HOST,
    base::ROUTE_RECORD,
    base::PROXY_INFO,
    base::AUTH_SESSION_STATE,
    base::EVENT_TIMESTAMP,
    avp::BOOTSTRAP_INFO_CREATION_TIME,
];
/// Two readings of a clock may fall into different seconds.
const SLACK: i64 = 2;

/// A request and its answer.
#[derive(Clone, Copy)]
pub(super) struct Side<'a> {
    pub(super) request: &'a Message,
    pub(super) answer: &'a Message,
}

impl Side<'_> {
    pub(super) fn opened(self, vector: Option<&SeenVector>) -> Option<GpiContent<'static>> {
        vector?.open(self.request, &gpi(self.answer)?)
    }

    /// On Zpn, how far the expiry is from the one asked for; on Zn, from the bootstrap.
    fn lifetime(self) -> Option<i64> {
        let since =
            time(self.request, avp::REQUESTED_KEY_LIFETIME).or(time(self.answer, avp::BOOTSTRAP_INFO_CREATION_TIME));
        Some(time(self.answer, avp::KEY_EXPIRY_TIME)? - since?)
    }

    /// What it breaks of the rules that need no recording.
    fn faults(self) -> Vec<Finding> {
        let mut faults: Vec<_> =
            built_in().validate(self.answer).err().iter().map(|fault| Finding::of_fault(built_in(), fault)).collect();
        faults.extend(answer_rules(Some(self.request), self.answer));
        faults.extend(grant::check(Some(self.request), self.answer));
        faults
    }
}

/// `vector` is the recorded one, if the live node used it too. Without it keys cannot be the same.
pub(super) fn answers(recorded: Side<'_>, live: Side<'_>, vector: Option<&SeenVector>) -> Vec<Finding> {
    let (then, now) = (recorded.answer.result(), live.answer.result());
    if then != now {
        let (then, now) = (describe(recorded.answer), describe(live.answer));
        let key =
            if live.answer.find(base::RESULT_CODE).is_some() { base::RESULT_CODE } else { base::EXPERIMENTAL_RESULT };
        return vec![Finding::at(key, format_args!("it is {now}, but the recording has {then}"))];
    }
    let mut findings = Vec::new();
    let (asked, answered) = (live.request.header(), live.answer.header());
    let kept = Flags(recorded.answer.header().flags.0 & (Flags::PROXIABLE | Flags::ERROR).0);
    if answered != (diameter::Header { flags: kept, ..asked }) {
        findings.push(Finding::in_header(format_args!(
            "the header does not answer the request with the recorded flags, {kept}"
        )));
    }
    for then in recorded.answer.avps().filter(|avp| !INCIDENTAL.iter().any(|key| avp.is(*key))) {
        findings.extend(one_avp(then, recorded, live, vector).err());
    }
    // What the recording does too is no difference.
    let known: Vec<_> = recorded.faults().iter().chain(&findings).map(|finding| finding.avp).collect();
    findings.extend(live.faults().into_iter().filter(|fault| !known.contains(&fault.avp)));
    findings
}

fn one_avp(then: Avp<'_>, recorded: Side<'_>, live: Side<'_>, vector: Option<&SeenVector>) -> Result<(), Finding> {
    let key = then.key();
    let Some(now) = live.answer.find(key) else {
        let says_nothing = then.is(avp::GBA_TYPE) && then.u32() == Ok(avp::gba_type::GBA_3G)
            || then.is(avp::GBA_USER_SEC_SETTINGS)
                && grant::released_usses(recorded.answer).is_ok_and(|usses| usses.is_empty())
            || then.is(base::VENDOR_SPECIFIC_APPLICATION_ID) && live.answer.header().flags.contains(Flags::ERROR)
            || built_in().avp(key.code, key.vendor).is_none() && !key.mandatory;
        return require(says_nothing, key, "it is missing, but the recording has it");
    };
    let is = |other| then.is(other);
    if is(avp::ME_KEY_MATERIAL) || is(avp::UICC_KEY_MATERIAL) {
        let same = if vector.is_some() { then.data() == now.data() } else { then.data().len() == now.data().len() };
        require(same, key, contrast(now.data(), then.data(), "the recording has"))
    } else if is(avp::KEY_EXPIRY_TIME) {
        let slack = if live.request.application() == zpn::APPLICATION { 0 } else { SLACK };
        let off = live.lifetime().zip(recorded.lifetime()).map_or(0, |(now, then)| now - then);
        let (by, way) = (off.abs(), if off > 0 { "longer" } else { "less" });
        require(by <= slack, key, format_args!("the key lives {by} s {way} than in the recording"))
    } else if is(avp::GBA_PUSH_INFO) {
        gpis(recorded, live, vector)
    } else if is(avp::GBA_USER_SEC_SETTINGS) {
        let sorted =
            |document| Uss::parse_list(document).ok().map(|mut usses| (usses.sort_by_key(|uss| uss.gsid), usses).1);
        let same = sorted(then.data()).map_or(then.data() == now.data(), |usses| Some(usses) == sorted(now.data()));
        require(same, key, "the USSs are not those of the recording")
    } else if is(base::FAILED_AVP) {
        let names = |group: Avp<'_>| {
            group.members().map(|avp| avp_name(built_in(), avp.key()).to_string()).collect::<Vec<_>>().join(", ")
        };
        require(
            names(then) == names(now),
            key,
            format_args!("it names {}, but the recording names {}", names(now), names(then)),
        )
    } else {
        let (found, expected) = (Value::of(built_in(), now, 0), Value::of(built_in(), then, 0));
        let text = match found {
            Value::Group(_) => "its members are not those of the recording".to_owned(),
            _ => format!("it is {found}, but the recording has {expected}"),
        };
        require(holds(live.answer.avps(), then, 0), key, text)
    }
}

/// Whether `avps` has one that says all that `wanted` does. The order in a group means nothing.
fn holds(mut avps: Avps<'_>, wanted: Avp<'_>, depth: usize) -> bool {
    avps.any(|avp| {
        avp.is(wanted.key())
            && match Value::of(built_in(), wanted, depth) {
                Value::Group(mut members) if depth < MAX_NESTING => {
                    members.all(|member| holds(avp.members(), member, depth + 1))
                }
                _ => avp.data() == wanted.data(),
            }
    })
}

fn gpis(recorded: Side<'_>, live: Side<'_>, vector: Option<&SeenVector>) -> Result<(), Finding> {
    let same =
        |name: &str, holds: bool| require(holds, avp::GBA_PUSH_INFO, format_args!("{name} is not as in the recording"));
    let now = grant::readable_gpi(live.answer)?;
    let then: Gpi<'_> =
        gpi(recorded.answer).ok_or_else(|| Finding::at(avp::GBA_PUSH_INFO, "the recorded one cannot be read"))?;
    let length = |side: Side<'_>| data(side.answer, avp::GBA_PUSH_INFO).map(<[u8]>::len);
    same("U/M", then.mode() == now.mode())?;
    same("App_Lbl", then.label() == now.label())?;
    same("its length", length(recorded) == length(live))?;
    if vector.is_none() {
        return Ok(());
    }
    same("RAND", then.rand() == now.rand())?;
    same("AUTN", then.autn() == now.autn())?;
    let open = |side: Side<'_>, which: &str| {
        side.opened(vector).ok_or_else(|| {
            Finding::at(avp::GBA_PUSH_INFO, format_args!("the MAC or the encrypted part of the {which} one is wrong"))
        })
    };
    let (now, then) = (open(live, "live")?, open(recorded, "recorded")?);
    let offset = |side: Side<'_>, content: &GpiContent<'_>| {
        time(side.request, avp::REQUESTED_KEY_LIFETIME).map(|asked| content.expiry - asked)
    };
    same("NAF_Id", then.naf_id == now.naf_id)?;
    same("Key_LT", offset(recorded, &then) == offset(live, &now))?;
    same("P-TID", then.ptid == now.ptid)?;
    same("the encryption of the length octets (see encrypt_gpi_lengths)", then.lengths == now.lengths)
}

/// The node must ask the HSS what the recorded one asked.
pub(super) fn questions(recorded: &Message, live: &Message) -> Vec<Finding> {
    fn resync(request: &Message) -> Option<&[u8]> {
        Some(request.find(avp::SIP_AUTH_DATA_ITEM)?.members().get(avp::SIP_AUTHORIZATION)?.data())
    }
    let grammar = built_in().validate(live).err().map(|fault| Finding::of_fault(built_in(), &fault));
    let stateless = number(live, base::AUTH_SESSION_STATE) == number(recorded, base::AUTH_SESSION_STATE);
    let checks = [
        require(
            crate::verify::subscriber(recorded) == crate::verify::subscriber(live),
            base::USER_NAME,
            "it names another subscriber than in the recording",
        ),
        require(resync(recorded) == resync(live), avp::SIP_AUTHORIZATION, "RAND and AUTS are not as in the recording"),
        require(stateless, base::AUTH_SESSION_STATE, "it is not as in the recording"),
    ];
    let findings = checks.into_iter().filter_map(Result::err).chain(grammar);
    findings.map(|finding| Finding { on_zh: true, text: format!("in the MAR, {}", finding.text), ..finding }).collect()
}
