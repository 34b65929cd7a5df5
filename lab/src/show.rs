//! Showing values, GPIs and security associations to people.

use std::fmt::Display;

use gba::{Gpi, GpiField, GpiLengths, MacMask, Mode, NafId, NafSa, Uss};
use serde_json::json;

use super::zpn::Granted;

/// Prints one line of a result: a name and its value.
pub fn line(name: &str, value: impl Display) {
    outln!("  {name:<18} {}", text::safe(&value.to_string()));
}

/// Unix seconds as RFC 3339, in UTC.
pub fn time(seconds: i64) -> String {
    jiff::Timestamp::from_second(seconds).map_or_else(|_| seconds.to_string(), |time| time.to_string())
}

/// The name of the key that the handset holds.
pub(crate) fn me_key_name(mode: Mode) -> &'static str {
    if mode == Mode::Me { "Ks_NAF" } else { "Ks_ext_NAF" }
}

pub fn naf_id(naf_id: &NafId<'_>) -> String {
    format!("{}, Ua {}", naf_id.fqdn(), hex::encode(naf_id.ua()))
}

/// Prints a GPI field by field, with what the UE found in it.
pub fn gpi(gpi: &Gpi<'_>, sa: &NafSa) {
    const OCTETS_PER_LINE: usize = 16;
    outln!("  {:>3}  {:<16} {:<32}  Meaning", "At", "Field", "Octets");
    for field in gpi.fields(Some(&sa.content)) {
        let mut lines = field.octets.chunks(OCTETS_PER_LINE).map(hex::encode);
        let name = format!("{}{}", field.name, if field.encrypted { " †" } else { "" });
        let first = lines.next().unwrap_or_default();
        outln!("  {:>3}  {name:<16} {first:<32}  {}", field.offset, text::safe(&meaning(&field, gpi, sa)));
        lines.for_each(|rest| outln!("{:24}{rest}", ""));
    }
    let lengths = if sa.content.lengths == GpiLengths::Clear { "; the length octets are in clear" } else { "" };
    outln!("       † encrypted{lengths}");
}

fn meaning(field: &GpiField<'_>, gpi: &Gpi<'_>, sa: &NafSa) -> String {
    let content = &sa.content;
    match field.name {
        "Ver, U/M" => format!("version 1, {}", sa.mode),
        "RAND" => "the challenge".into(),
        "AUTN" | "AUTN*" => {
            let mask = match sa.mask {
                None => "",
                Some(MacMask::Sha1) => ", SHA-1 mask",
                Some(MacMask::Sha256) => ", SHA-256 mask",
            };
            format!("SQN {}, AMF {}{mask}", sa.sqn.get(), hex::encode(&gpi.autn()[6..8]))
        }
        "Length App_Lbl" => gpi.label().len().to_string(),
        "App_Lbl" if gpi.label().is_empty() => "none".into(),
        "App_Lbl" => text::safe_octets(gpi.label()),
        "Length NAF_Id" => content.naf_id.to_vec().len().to_string(),
        "NAF_Id" => naf_id(&content.naf_id),
        "Key_LT" => format!("expires {}", time(content.expiry)),
        "Length P-TID" => content.ptid.as_str().len().to_string(),
        "P-TID" => content.ptid.as_str().into(),
        _ => "verified".into(),
    }
}

/// Prints the keys that the UE derived.
pub fn keys(sa: &NafSa) {
    line(me_key_name(sa.mode), hex::encode(sa.ks_naf.expose()));
    if let Some(key) = &sa.ks_int_naf {
        line("Ks_int_NAF", hex::encode(key.expose()));
    }
}

/// Prints what a NAF got.
pub fn granted(granted: &Granted, mode: Mode) {
    line(me_key_name(mode), hex::encode(granted.me_key.expose()));
    granted.uicc_key.iter().for_each(|key| line("Ks_int_NAF", hex::encode(key.expose())));
    granted.expiry.iter().for_each(|expiry| line("Expires", time(*expiry)));
    granted.impi.iter().for_each(|impi| line("IMPI", impi));
    granted.usses.iter().for_each(|one| line(&format!("USS {}", one.gsid), uss(one)));
}

fn uss(uss: &Uss) -> String {
    let mut parts = vec![format!("type {}", uss.gs_type)];
    parts.extend(uss.uids.iter().cloned());
    parts.extend(uss.flags.iter().map(|flag| format!("flag {flag}")));
    parts.extend(uss.key_choice.map(|choice| choice.as_str().to_owned()));
    parts.join(", ")
}

/// What a NAF got, as a JSON object. What the answer lacks is left out.
pub fn granted_json(granted: &Granted) -> serde_json::Value {
    let uss = |uss: &Uss| {
        let key_choice = uss.key_choice.map(|choice| choice.as_str());
        json!({ "gsid": uss.gsid, "type": uss.gs_type, "uids": uss.uids, "flags": uss.flags, "key_choice": key_choice })
    };
    let members = [
        ("ks_naf", Some(hex::encode(granted.me_key.expose()).into())),
        ("ks_int_naf", granted.uicc_key.as_ref().map(|key| hex::encode(key.expose()).into())),
        ("expires", granted.expiry.map(|expiry| time(expiry).into())),
        ("impi", granted.impi.as_deref().map(Into::into)),
        ("usses", Some(granted.usses.iter().map(uss).collect::<serde_json::Value>())),
    ];
    members.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

/// What the UE found in a GPI and derived from it, as a JSON object.
pub fn sa_json(gpi: &Gpi<'_>, sa: &NafSa) -> serde_json::Value {
    let mut result = json!({
        "ks_naf": hex::encode(sa.ks_naf.expose()),
        "ptid": sa.content.ptid.as_str(),
        "mode": sa.mode.to_string(),
        "naf": sa.content.naf_id.fqdn(),
        "ua": hex::encode(sa.content.naf_id.ua()),
        "expires": time(sa.content.expiry),
        "label": String::from_utf8_lossy(gpi.label()),
        "rand": hex::encode(sa.rand),
        "sqn": sa.sqn.get(),
        "encrypted_lengths": sa.content.lengths == GpiLengths::Encrypted,
    });
    if let Some(key) = &sa.ks_int_naf {
        result["ks_int_naf"] = hex::encode(key.expose()).into();
    }
    result
}
