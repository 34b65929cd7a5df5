//! What can be checked of a Zpn or Zn answer without knowing any key.

use diameter::Message;
use dictionaries::{AvpKey, base, gba as avp, zpn};
use gba::{Gpi, Gsids, Mode, Uss};

use super::{Finding, data, gpi, number, succeeded, time};
use crate::value::Value;

const SECRETS: [AvpKey; 5] =
    [avp::ME_KEY_MATERIAL, avp::UICC_KEY_MATERIAL, avp::GBA_PUSH_INFO, avp::GBA_USER_SEC_SETTINGS, base::USER_NAME];
/// All of a GPI but its four values of free length (TS 33.223 §5.3.5).
const GPI_FIXED_LENGTH: usize = 44;

/// A rule about an answer to a request.
pub(crate) type Rule = fn(&Message, &Message) -> Result<(), Finding>;

/// Every rule that applies to this answer.
pub(crate) fn check(request: Option<&Message>, answer: &Message) -> Vec<Finding> {
    let is_push = answer.application() == zpn::APPLICATION;
    if !succeeded(answer) {
        return no_secrets(answer).err().into_iter().collect();
    }
    let mut findings: Vec<_> = key_lengths(answer).err().into_iter().collect();
    findings.extend(is_push.then(|| readable_gpi(answer).err()).flatten());
    let rules: &[Rule] = if is_push {
        &[internal_key, usses, expiry, impi, gpi_mode, gpi_label, gpi_length]
    } else {
        &[internal_key, usses]
    };
    findings.extend(request.iter().flat_map(|request| rules.iter().filter_map(|rule| rule(request, answer).err())));
    findings
}

/// Fails unless `holds`.
pub(crate) fn require(holds: bool, key: AvpKey, otherwise: impl std::fmt::Display) -> Result<(), Finding> {
    if holds { Ok(()) } else { Err(Finding::at(key, otherwise)) }
}

pub(crate) fn no_secrets(refusal: &Message) -> Result<(), Finding> {
    SECRETS.into_iter().try_for_each(|key| require(refusal.find(key).is_none(), key, "a refusal must not carry it"))
}

/// TS 33.220 §B.3: the KDF gives 256 bits.
pub(crate) fn key_lengths(answer: &Message) -> Result<(), Finding> {
    require(answer.find(avp::ME_KEY_MATERIAL).is_some(), avp::ME_KEY_MATERIAL, "a successful answer lacks it")?;
    [avp::ME_KEY_MATERIAL, avp::UICC_KEY_MATERIAL].into_iter().try_for_each(|key| {
        let length = data(answer, key).map_or(32, <[u8]>::len);
        require(length == 32, key, format_args!("it has {length} octets, not 32"))
    })
}

pub(crate) fn readable_gpi(answer: &Message) -> Result<Gpi<'_>, Finding> {
    let octets = data(answer, avp::GBA_PUSH_INFO)
        .ok_or_else(|| Finding::at(avp::GBA_PUSH_INFO, "a successful answer lacks it"))?;
    Gpi::parse(octets).map_err(|error| Finding::at(avp::GBA_PUSH_INFO, error))
}

fn mode(request: &Message) -> Option<Mode> {
    number(request, avp::UICC_ME).map(|value| if value == avp::uicc_me::GBA_U { Mode::Uicc } else { Mode::Me })
}

/// TS 33.220 §5.3.3 and TS 33.223 table 5.1.3.1: Ks_int_NAF is for GBA_U, and for a NAF that is aware of it.
pub(crate) fn internal_key(request: &Message, answer: &Message) -> Result<(), Finding> {
    let aware = number(request, avp::GBA_U_AWARENESS_INDICATOR) == Some(avp::gba_u_awareness_indicator::YES);
    let problem = match (answer.find(avp::UICC_KEY_MATERIAL), aware, mode(request)) {
        (Some(_), _, Some(Mode::Me)) => "it was sent for GBA_ME",
        (Some(_), false, _) => "it was sent to a NAF that did not say that it is aware of GBA_U",
        (None, true, Some(Mode::Uicc)) => "it is missing, though the NAF asked for GBA_U and is aware of it",
        _ => return Ok(()),
    };
    Err(Finding::at(avp::UICC_KEY_MATERIAL, problem))
}

pub(crate) fn released_usses(answer: &Message) -> Result<Vec<Uss>, Finding> {
    let document = data(answer, avp::GBA_USER_SEC_SETTINGS).filter(|document| !document.is_empty());
    document.map_or(Ok(Vec::new()), Uss::parse_list).map_err(|error| Finding::at(avp::GBA_USER_SEC_SETTINGS, error))
}

/// TS 33.220 §4.5.3: only the USSs that were asked for, without their NAF group.
pub(crate) fn usses(request: &Message, answer: &Message) -> Result<(), Finding> {
    let mut asked = Gsids::default();
    // One that is no number asks for nothing.
    request.find_all(avp::GAA_SERVICE_IDENTIFIER).for_each(|gsid| _ = asked.insert_digits(gsid.data()));
    released_usses(answer)?.iter().try_for_each(|uss| {
        let (key, gsid) = (avp::GBA_USER_SEC_SETTINGS, uss.gsid);
        require(asked.as_slice().contains(&gsid), key, format_args!("USS {gsid} was not asked for"))?;
        require(uss.naf_group.is_none(), key, format_args!("USS {gsid} still has its nafGroup"))
    })
}

/// TS 33.223 §5.1.3: the lifetime that was asked for is granted or refused, not changed.
pub(crate) fn expiry(request: &Message, answer: &Message) -> Result<(), Finding> {
    match (time(answer, avp::KEY_EXPIRY_TIME), time(request, avp::REQUESTED_KEY_LIFETIME)) {
        (None, _) => Err(Finding::at(avp::KEY_EXPIRY_TIME, "a successful answer lacks it")),
        (Some(granted), Some(asked)) if granted != asked => Err(Finding::at(
            avp::KEY_EXPIRY_TIME,
            format_args!("it is {}, but {} was asked for", Value::Time(granted), Value::Time(asked)),
        )),
        _ => Ok(()),
    }
}

/// TS 33.223 table 5.1.3.1: the IMPI only on request, and only for a public identity.
pub(crate) fn impi(request: &Message, answer: &Message) -> Result<(), Finding> {
    let may = number(request, avp::PRIVATE_IDENTITY_REQUEST) == Some(avp::private_identity_request::REQUESTED)
        && number(request, avp::UE_ID_TYPE) == Some(avp::ue_id_type::PUBLIC);
    require(
        may || answer.find(base::USER_NAME).is_none(),
        base::USER_NAME,
        "it is only for a NAF that asks for it and gives a public identity",
    )
}

pub(crate) fn gpi_mode(request: &Message, answer: &Message) -> Result<(), Finding> {
    let Some((found, asked)) = gpi(answer).map(|gpi| gpi.mode()).zip(mode(request)) else { return Ok(()) };
    require(found == asked, avp::GBA_PUSH_INFO, format_args!("U/M says {found}, but {asked} was asked for"))
}

pub(crate) fn gpi_label(request: &Message, answer: &Message) -> Result<(), Finding> {
    let asked = data(request, avp::UICC_APP_LABEL).unwrap_or_default();
    let found = gpi(answer).map_or(asked, |gpi| gpi.label());
    require(
        found == asked,
        avp::GBA_PUSH_INFO,
        format_args!("App_Lbl is {}, not {}", Value::guess(found), Value::guess(asked)),
    )
}

pub(crate) fn gpi_length(request: &Message, answer: &Message) -> Result<(), Finding> {
    let (Some(parsed), Some(Ok(naf_id))) = (gpi(answer), data(request, avp::NAF_ID).map(gba::NafId::parse)) else {
        return Ok(());
    };
    let length = |message, key| data(message, key).map_or(0, <[u8]>::len);
    let rest = GPI_FIXED_LENGTH + parsed.label().len() + length(request, avp::NAF_SA_IDENTIFIER);
    // The FQDN may stand as it came, or normalised.
    let (found, fitting) =
        (length(answer, avp::GBA_PUSH_INFO), [rest + length(request, avp::NAF_ID), rest + naf_id.to_vec().len()]);
    require(
        fitting.contains(&found),
        avp::GBA_PUSH_INFO,
        format_args!("it has {found} octets, but this NAF_Id and P-TID need {}", fitting[0]),
    )
}
