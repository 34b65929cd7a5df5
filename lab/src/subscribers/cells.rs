//! The values in a subscriber file's cells. No message quotes its cell.

use gba::{GbaType, Impi, MncDigits, PublicId, Secret, Sqn, UiccType};

use super::columns::Column;
use super::table::Origin;
use crate::values;

const AS_TEXT: &str = "format the column as text, enter the value again, and save";

/// Whether this is a number as spreadsheets show one: `1.01E+12`, `1010000000001.0` or `1,010,000,000,001`.
fn is_formatted_number(cell: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|digit| digit.is_ascii_digit());
    let is_grouped = |text: &str| text.split(['.', ',', '\'', '\u{a0}', '\u{202f}']).all(is_digits);
    match cell.split_once(['e', 'E']) {
        // A hexadecimal value can look like `1e12` too, but has no sign or point.
        Some((mantissa, exponent)) => {
            let signed = exponent.strip_prefix('+');
            is_grouped(mantissa) && is_digits(signed.unwrap_or(exponent)) && (signed.is_some() || !is_digits(mantissa))
        }
        None => is_grouped(cell) && !is_digits(cell),
    }
}

fn refuse_number(cell: &str) -> Result<(), String> {
    if is_formatted_number(cell) {
        return Err(format!("a spreadsheet has turned this into a number, and digits may be lost; {AS_TEXT}"));
    }
    Ok(())
}

pub(super) fn impi(cell: &str, mnc_digits: MncDigits, origin: Origin) -> Result<Impi, String> {
    refuse_number(cell)?;
    // A SUPI (TS 29.571 §5.3.2), or an IMSI as Magma writes it.
    let supi = cell
        .strip_prefix("imsi-")
        .or(cell.strip_prefix("IMSI"))
        .filter(|digits| digits.bytes().all(|digit| digit.is_ascii_digit()));
    let from_card = imsi_of_card(cell);
    let cell = from_card.as_deref().or(supi).unwrap_or(cell);
    if cell.contains(char::is_whitespace) {
        return Err("an IMPI has no space or line break in it; check the row's separators and quotes".into());
    }
    if cell.bytes().all(|digit| digit.is_ascii_digit())
        && cell.len() != 15
        && (cell.len(), origin) != (14, Origin::Dump)
    {
        return Err(format!(
            "a bare IMSI has 15 digits, and this has {}. If a spreadsheet took it for a number and dropped its leading \
             zeros, {AS_TEXT}; else write the whole IMPI",
            cell.len()
        ));
    }
    Impi::from_private_id(cell, mnc_digits).map_err(|invalid| format!("the IMPI {}", invalid.problem))
}

/// The IMSI in the content of EF_IMSI (TS 31.102 §4.2.2), which vendors write with its digits swapped or in order.
fn imsi_of_card(cell: &str) -> Option<String> {
    let digits = Some(cell.as_bytes()).filter(|digits| digits.len() == 18 && digits.iter().all(u8::is_ascii_digit))?;
    let swapped: String = digits.chunks(2).flat_map(|pair| [pair[1], pair[0]]).map(char::from).collect();
    cell.strip_prefix("809").or(swapped.strip_prefix("809")).map(str::to_owned)
}

pub(super) fn key(cell: &str, origin: Origin) -> Result<Secret<16>, String> {
    if origin == Origin::Dump {
        return values::key(cell);
    }
    refuse_number(cell)?;
    let all_digits = cell.bytes().all(|digit| digit.is_ascii_digit());
    if all_digits && cell.len() < 32 {
        return Err(format!(
            "it has {} digits, not 32. If a spreadsheet took it for a number and dropped its leading zeros, {AS_TEXT}",
            cell.len()
        ));
    }
    // A spreadsheet keeps 15 digits of a number, and writes zeros for the rest.
    if all_digits && (10..=15).contains(&cell.trim_end_matches('0').len()) {
        return Err(format!(
            "it looks as if a spreadsheet has rounded it; {AS_TEXT}. If it is right, write 0x before it"
        ));
    }
    values::key(cell)
}

pub(super) fn sqn(cell: &str) -> Result<Sqn, String> {
    refuse_number(cell)?;
    // OAI keeps TS 29.505's SequenceNumber whole.
    let object = cell
        .starts_with('{')
        .then(|| serde_json::from_str::<serde_json::Value>(&cell.replace('\\', "")).ok())
        .flatten();
    values::sqn(object.as_ref().and_then(|object| object["sqn"].as_str()).unwrap_or(cell))
}

/// Which of the two a row has: [`Column::Op`] or [`Column::Opc`].
pub(super) fn op_type(cell: &str) -> Result<Column, String> {
    match cell.to_ascii_lowercase().as_str() {
        "op" => Ok(Column::Op),
        "opc" => Ok(Column::Opc),
        _ => Err("write OP or OPc".into()),
    }
}

/// Passes only the name of Milenage.
pub(super) fn milenage(cell: &str) -> Result<(), String> {
    let name = cell.to_ascii_lowercase();
    match ["xor", "tuak", "comp128"].into_iter().find(|other| name.contains(other)) {
        None if name == "mil" || name.contains("milenage") => Ok(()),
        None => {
            Err("this algorithm is not known; write milenage if the card uses that, for this HSS has no other".into())
        }
        Some(other) => Err(format!("the card uses {}, and this HSS has only Milenage", other.to_uppercase())),
    }
}

/// In seconds. FHoSS writes a negative number for none.
pub(super) fn lifetime(cell: &str) -> Result<Option<u32>, String> {
    let seconds = cell.parse::<i64>().map_err(|_| "write a number of seconds")?;
    Ok(u32::try_from(seconds).ok())
}

pub(super) fn amf(cell: &str) -> Result<[u8; 2], String> {
    refuse_number(cell)?;
    // Only `0000` loses its zeros in a spreadsheet without doubt about what it was.
    if cell == "0" { Ok([0; 2]) } else { values::octets(cell) }
}

pub(super) fn public_ids(cell: &str) -> Result<Vec<String>, String> {
    refuse_number(cell)?;
    let begins_identity = |text: &str| {
        let scheme = text.split_once(':').map_or("", |(scheme, _)| scheme).to_ascii_lowercase();
        matches!(scheme.as_str(), "sip" | "sips" | "tel") || text.starts_with(|c: char| c == '+' || c.is_ascii_digit())
    };
    let mut identities: Vec<String> = Vec::new();
    for word in cell.split(|c: char| c.is_whitespace() || c == ',' || c == '|') {
        // A semicolon also brings in a URI's parameters, as in `;user=phone`.
        for (index, piece) in word.split(';').filter(|piece| !piece.is_empty()).enumerate() {
            match identities.last_mut() {
                _ if begins_identity(piece) => identities.push(piece.to_owned()),
                Some(last) if index > 0 => last.extend([";", piece]),
                _ => return Err("each must be a sip: or tel: URI or an MSISDN, with spaces between them".into()),
            }
        }
    }
    for identity in &identities {
        PublicId::new(identity.as_bytes()).map_err(|invalid| format!("a public identity {}", invalid.problem))?;
        if !identity.contains(':') && identity.len() < 5 && identities.len() > 1 {
            return Err("a space cuts an MSISDN in two; write it without, or write a short one as a tel: URI".into());
        }
    }
    Ok(identities)
}

/// An MSISDN, or a list of them in brackets, as tel URIs.
pub(super) fn msisdns(cell: &str) -> Result<Vec<String>, String> {
    let Some(list) = cell.strip_prefix('[').and_then(|list| list.strip_suffix(']')) else {
        return Ok(vec![msisdn(cell)?]);
    };
    list.split(',')
        .map(|item| item.trim_matches([' ', '"', '\'']))
        .filter(|item| !item.is_empty())
        .map(msisdn)
        .collect()
}

fn msisdn(cell: &str) -> Result<String, String> {
    refuse_number(cell)?;
    let digits = cell
        .trim_start_matches("tel:")
        .trim_start_matches("msisdn-")
        .trim_start_matches('+')
        .replace([' ', '-', '(', ')'], "");
    if !(1..=15).contains(&digits.len()) || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return Err("an MSISDN has up to 15 digits, and nothing else".into());
    }
    Ok(format!("tel:+{digits}"))
}

pub(super) fn uicc_type(cell: &str) -> Result<UiccType, String> {
    // FHoSS numbers them.
    let name = match cell {
        "0" => "GBA".into(),
        "1" => "GBA_U".into(),
        _ => cell.to_ascii_uppercase().replace(['-', ' '], "_"),
    };
    UiccType::from_name(name.trim_end_matches("_ME")).ok_or_else(|| "write GBA or GBA_U".into())
}

pub(super) fn kind(cell: &str) -> Result<GbaType, String> {
    match cell.to_ascii_lowercase().as_str() {
        "3g" => Ok(GbaType::Aka),
        "2g" => Ok(GbaType::Gsm),
        "digest" => Ok(GbaType::Digest),
        _ => Err("write 3G, 2G or Digest".into()),
    }
}
