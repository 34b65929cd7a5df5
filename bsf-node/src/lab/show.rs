//! Showing values, GPIs and security associations to people.

use std::fmt::Display;

use gba::{Gpi, GpiField, GpiLengths, MacMask, Mode, NafId, NafSa};

use crate::text;

/// Prints one line of a result: a name and its value.
pub(crate) fn line(name: &str, value: impl Display) {
    outln!("  {name:<18} {}", text::safe(&value.to_string()));
}

/// Unix seconds as RFC 3339, in UTC.
pub(crate) fn time(seconds: i64) -> String {
    jiff::Timestamp::from_second(seconds).map_or_else(|_| seconds.to_string(), |time| time.to_string())
}

/// The name of the key that the handset holds.
pub(crate) fn me_key_name(mode: Mode) -> &'static str {
    if mode == Mode::Me { "Ks_NAF" } else { "Ks_ext_NAF" }
}

pub(crate) fn naf_id(naf_id: &NafId<'_>) -> String {
    format!("{}, Ua {}", naf_id.fqdn(), hex::encode(naf_id.ua()))
}

/// Prints a GPI field by field, with what the UE found in it.
pub(crate) fn gpi(gpi: &Gpi<'_>, sa: &NafSa) {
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
pub(crate) fn keys(sa: &NafSa) {
    line(me_key_name(sa.mode), hex::encode(sa.ks_naf.expose()));
    if let Some(key) = &sa.ks_int_naf {
        line("Ks_int_NAF", hex::encode(key.expose()));
    }
}
