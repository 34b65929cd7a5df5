//! GPIs and GUSSs, taken apart.

use diameter::Avp;
use dictionaries::gba as avp;
use gba::{Gpi, GpiContent, Guss, GussError, Uss};

use crate::value::{Hex, Value};

/// The named parts of an AVP that has any. `opened` is what the message's GPI hides, where that is known.
pub(crate) fn of(avp: Avp<'_>, opened: Option<&GpiContent<'_>>) -> Vec<(String, String)> {
    let parts = if avp.is(avp::GBA_PUSH_INFO) {
        Gpi::parse(avp.data()).map(|parsed| gpi(&parsed, opened)).map_err(|error| error.to_string())
    } else if avp.is(avp::GBA_USER_SEC_SETTINGS) && !messages::guss::is_unchanged(avp.data()) {
        settings(avp.data()).map_err(|error| error.to_string())
    } else {
        return Vec::new();
    };
    parts.unwrap_or_else(|error| vec![("unreadable".into(), error)])
}

fn gpi(gpi: &Gpi<'_>, opened: Option<&GpiContent<'_>>) -> Vec<(String, String)> {
    let fields = gpi.fields(opened).into_iter().filter(|field| !field.name.starts_with("Length"));
    let part = |field: gba::GpiField<'_>| {
        let value = match (field.name, opened) {
            _ if field.offset == 0 => format!("version 1, {}", gpi.mode()),
            ("App_Lbl", _) => Value::guess(field.octets).to_string(),
            ("NAF_Id", Some(content)) => Value::NafId(content.naf_id.fqdn(), content.naf_id.ua()).to_string(),
            ("Key_LT", Some(content)) => Value::Time(content.expiry).to_string(),
            ("P-TID", Some(content)) => Value::Text(content.ptid.as_str()).to_string(),
            _ if field.encrypted => format!("{} (encrypted)", Hex(field.octets)),
            _ => Hex(field.octets).to_string(),
        };
        (field.name.to_owned(), value)
    };
    fields.map(part).collect()
}

/// Zh carries a whole GUSS; Zn and Zpn, a list of USSs.
fn settings(document: &[u8]) -> Result<Vec<(String, String)>, GussError> {
    let mut parts = Vec::new();
    let usses = match Guss::parse(document).and_then(|guss| guss.settings()) {
        Ok(guss) => {
            parts.extend(guss.uicc_type.map(|kind| ("uiccType".into(), kind.as_str().into())));
            parts.extend(guss.lifetime.map(|seconds| ("lifeTime".into(), format!("{seconds} s"))));
            if !guss.security_features.is_empty() {
                parts.push(("securityFeatures".into(), guss.security_features.join(";")));
            }
            guss.usses
        }
        Err(error) => Uss::parse_list(document).or(Err(error))?,
    };
    parts.extend(usses.iter().map(|uss| (format!("uss {}", uss.gsid), describe(uss))));
    Ok(parts)
}

fn describe(uss: &Uss) -> String {
    let mut facts = vec![format!("type {}", uss.gs_type)];
    facts.extend(uss.naf_group.as_ref().map(|group| format!("nafGroup {group}")));
    facts.extend(uss.uids.iter().map(|uid| format!("uid {uid}")));
    facts.extend(uss.flags.iter().map(|flag| format!("flag {flag}")));
    facts.extend(uss.key_choice.map(|choice| format!("keyChoice {}", choice.as_str())));
    facts.join(", ")
}
