//! A Diameter message in a few short lines, for the ladder.

use diameter::{Avp, AvpKey, DataType, Dictionary, Message};
use dictionaries::{base, gba as avp, zpn};

use crate::show;

/// What every message has, and so tells nothing.
const ROUTINE: [AvpKey; 7] = [
    base::SESSION_ID,
    base::VENDOR_SPECIFIC_APPLICATION_ID,
    base::AUTH_SESSION_STATE,
    base::ORIGIN_HOST,
    base::ORIGIN_REALM,
    base::RESULT_CODE,
    base::EXPERIMENTAL_RESULT,
];
const MAX_TEXT: usize = 50;
const SHOWN_OCTETS: usize = 8;

/// The command's initials; then its name and result, and a line for each AVP of note.
pub(super) fn message(message: &Message, dictionary: &Dictionary) -> (String, Vec<String>) {
    let name = dictionary.command(message.header()).map_or("?", |command| command.name());
    let initials = match message.command() {
        // TS 29.109 leaves the I out.
        zpn::GBA_PUSH_INFO => name.replace("-Info", ""),
        _ => name.to_owned(),
    };
    let initials = initials.split('-').filter_map(|word| word.chars().next()).collect();
    let application = dictionary.application_name(message.application()).filter(|_| message.application() != 0);
    let mut title = application.map_or_else(|| name.to_owned(), |application| format!("{application}: {name}"));
    if let Some(result) = message.result() {
        title += &format!(", {result} {}", dictionary.result_name(result).unwrap_or_default());
    }
    let mut lines = vec![title];
    if application.is_some() {
        message.avps().for_each(|avp| describe(avp, dictionary, &mut lines));
    }
    (initials, lines)
}

fn describe(avp: Avp<'_>, dictionary: &Dictionary, lines: &mut Vec<String>) {
    let Some(definition) = dictionary.avp(avp.code(), avp.vendor()) else { return };
    let value = match definition.data_type() {
        _ if ROUTINE.iter().any(|key| avp.is(*key)) => return,
        DataType::Grouped => return avp.members().for_each(|member| describe(member, dictionary, lines)),
        DataType::Time => avp.time().ok().map(|time| show::time(time.unix())),
        DataType::Enumerated => avp.i32().ok().and_then(|value| definition.value_name(value.into())).map(str::to_owned),
        _ if avp.is(avp::NAF_ID) => gba::NafId::parse(avp.data()).ok().map(|naf_id| show::naf_id(&naf_id)),
        _ if avp.is(avp::GBA_USER_SEC_SETTINGS) => Some(format!("XML, {} octets", avp.data().len())),
        _ => avp.utf8().ok().filter(|text| text.len() <= MAX_TEXT && is_plain(text)).map(str::to_owned),
    };
    lines.push(format!("{} = {}", definition.name(), value.unwrap_or_else(|| octets(avp.data()))));
}

fn is_plain(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|octet| octet == b' ' || octet.is_ascii_graphic())
}

fn octets(data: &[u8]) -> String {
    match data.len() {
        0 => "(empty)".into(),
        1..=SHOWN_OCTETS => hex::encode(data),
        length => format!("{}… ({length} octets)", hex::encode(&data[..SHOWN_OCTETS])),
    }
}
