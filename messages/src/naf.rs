//! A NAF's side of Zn and Zpn: its requests written, and their successful answers read.

use anyhow::{Context, bail};
use diameter::{Message, MessageBuilder, Time};
use dictionaries::base;
use dictionaries::gba::{self as avp, gba_u_awareness_indicator, private_identity_request, ue_id_type, uicc_me};
use gba::ub::KeyRequest;
use gba::{GbaType, Mode, NafKey, NafSa, PushRequest, Secret, UeIdType, Uss};
use text::error::Result;

/// Whether an identity is a public one, by its form.
pub fn looks_public(ue: &str) -> bool {
    let begins = |prefix: &str| ue.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
    ["sip:", "sips:", "tel:", "+"].into_iter().any(begins)
}

/// The AVPs that are a BIR's own. `gsids` stand in place of the request's, so that a lab can send any.
pub fn write_key_request(asked: &KeyRequest<'_>, gsids: &[u32], request: &mut MessageBuilder) {
    request.put(base::AUTH_SESSION_STATE, base::auth_session_state::NO_STATE_MAINTAINED);
    write_gsids(gsids, request);
    request.put(avp::TRANSACTION_IDENTIFIER, asked.btid);
    request.put(avp::NAF_ID, asked.naf_id);
    request.put_some(avp::GBA_U_AWARENESS_INDICATOR, asked.gba_u_aware.then_some(gba_u_awareness_indicator::YES));
}

/// The AVPs that are a GPR's own, with `gsids` as for [`write_key_request`].
pub fn write_push_request(push: &PushRequest<'_>, gsids: &[u32], request: &mut MessageBuilder) {
    use private_identity_request::{NOT_REQUESTED, REQUESTED};
    request.put(avp::UE_ID, push.ue_id);
    request.put(
        avp::UE_ID_TYPE,
        if push.ue_id_type == UeIdType::Public { ue_id_type::PUBLIC } else { ue_id_type::PRIVATE },
    );
    request.put(avp::UICC_APP_LABEL, push.app_label);
    write_gsids(gsids, request);
    request.put(avp::NAF_SA_IDENTIFIER, push.ptid);
    request.put(avp::NAF_ID, push.naf_id);
    request.put(avp::UICC_ME, if push.mode == Mode::Uicc { uicc_me::GBA_U } else { uicc_me::GBA_ME });
    request.put(avp::REQUESTED_KEY_LIFETIME, Time::from_unix(push.expiry));
    request.put(avp::PRIVATE_IDENTITY_REQUEST, if push.wants_impi { REQUESTED } else { NOT_REQUESTED });
    request.put_some(avp::GBA_U_AWARENESS_INDICATOR, push.gba_u_aware.then_some(gba_u_awareness_indicator::YES));
    request.put_some(avp::SECURITY_FEATURE_REQUEST, push.security_features);
    if let Some(resync) = &push.resync {
        request.group(avp::SIP_AUTH_DATA_ITEM, |item| {
            item.put(avp::SIP_AUTHORIZATION, resync.to_octets());
        });
    }
}

fn write_gsids(gsids: &[u32], request: &mut MessageBuilder) {
    for gsid in gsids {
        request.put(avp::GAA_SERVICE_IDENTIFIER, gsid.to_string().as_str());
    }
}

/// How the subscriber authenticated, by the answer to a BIR.
pub fn gba_type(answer: &Message) -> Result<GbaType> {
    Ok(match answer.find(avp::GBA_TYPE).map(|avp| avp.u32()).transpose()? {
        None | Some(avp::gba_type::GBA_3G) => GbaType::Aka,
        Some(avp::gba_type::GBA_2G) => GbaType::Gsm,
        Some(avp::gba_type::GBA_DIGEST) => GbaType::Digest,
        Some(other) => bail!("the answer's GBA-Type, {other}, is unknown"),
    })
}

/// What a NAF gets with a key, on Zpn and on Zn alike.
pub struct Granted {
    /// Ks_NAF or Ks_ext_NAF.
    pub me_key: NafKey,
    /// Ks_int_NAF.
    pub uicc_key: Option<NafKey>,
    /// In Unix seconds.
    pub expiry: Option<i64>,
    pub impi: Option<String>,
    pub usses: Vec<Uss>,
}

impl Granted {
    /// Reads a successful answer to a GPR or a BIR.
    pub fn read(answer: &Message) -> Result<Self> {
        let key = |key| {
            let material = answer.find(key).map(|avp| Secret::from_slice(avp.data()));
            material.map(|key| key.context("a key in the answer is not 32 octets")).transpose()
        };
        let usses = answer.find(avp::GBA_USER_SEC_SETTINGS).map(|avp| Uss::parse_list(avp.data()));
        Ok(Self {
            me_key: key(avp::ME_KEY_MATERIAL)?.context("the answer reports success, but has no ME-Key-Material")?,
            uicc_key: key(avp::UICC_KEY_MATERIAL)?,
            expiry: answer.find(avp::KEY_EXPIRY_TIME).map(|avp| avp.time()).transpose()?.map(Time::unix),
            impi: answer.find(base::USER_NAME).map(|avp| avp.utf8()).transpose()?.map(str::to_owned),
            usses: usses.transpose().context("the answer's USS list cannot be read")?.unwrap_or_default(),
        })
    }

    /// Whether the UE holds each key that the NAF got.
    pub fn agrees_with(&self, sa: &NafSa) -> bool {
        self.me_key == sa.ks_naf && (self.uicc_key.is_none() || self.uicc_key == sa.ks_int_naf)
    }
}

/// A GPI response (TS 33.223 table 5.1.3.1).
pub struct Pushed {
    pub gpi: Vec<u8>,
    pub granted: Granted,
    pub security_features: Option<Vec<String>>,
}

impl Pushed {
    /// Reads a successful answer to a GPR.
    pub fn read(answer: &Message) -> Result<Self> {
        let gpi = answer.find(avp::GBA_PUSH_INFO).context("the answer reports success, but has no GBA-Push-Info")?;
        let names = |avp: diameter::Avp<'_>| {
            String::from_utf8_lossy(avp.data()).split(';').filter(|name| !name.is_empty()).map(str::to_owned).collect()
        };
        Ok(Self {
            gpi: gpi.data().to_vec(),
            granted: Granted::read(answer)?,
            security_features: answer.find(avp::SECURITY_FEATURE_RESPONSE).map(names),
        })
    }
}
