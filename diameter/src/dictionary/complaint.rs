//! What a peer says of its refusal, in words that are safe to show (RFC 6733 §7.3 to §7.5).

use dictionaries::{DataType, base};

use super::Dictionary;
use crate::{Avp, Message};

const MAX_CHARACTERS: usize = 200;
const MAX_CULPRITS: usize = 4;
const MAX_DEPTH: usize = 4;

impl Dictionary {
    /// A message's Error-Message and Failed-AVP, as in `Error-Message "no such user", Failed-AVP User-Name (1)`.
    ///
    /// It is one line of bounded length. The peer's text is quoted and escaped, and a Failed-AVP is named without
    /// its value, which may be a key or an identity.
    pub fn complaint(&self, message: &Message) -> Option<String> {
        let text = message.find(base::ERROR_MESSAGE).map(|text| format!("Error-Message {}", quoted(text.data())));
        let failed = message.find_all(base::FAILED_AVP).flat_map(|group| group.members()).take(MAX_CULPRITS);
        let failed = failed.map(|avp| format!("Failed-AVP {}", self.culprit(avp, 1)));
        text.into_iter().chain(failed).reduce(|all, one| format!("{all}, {one}"))
    }

    /// §7.5: a group with one member leads to the AVP at fault.
    fn culprit(&self, avp: Avp<'_>, depth: usize) -> String {
        let Some(definition) = self.avp(avp.code(), avp.vendor()) else {
            return match avp.vendor() {
                0 => avp.code().to_string(),
                vendor => format!("{} of vendor {vendor}", avp.code()),
            };
        };
        let name = format!("{} ({})", definition.name().escape_debug(), avp.code());
        let mut members = avp.members();
        match (definition.data_type(), members.next(), members.next()) {
            (DataType::Grouped, Some(only), None) if depth < MAX_DEPTH => {
                format!("{} in {name}", self.culprit(only, depth + 1))
            }
            _ => name,
        }
    }
}

fn quoted(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(&text[..text.len().min(4 * MAX_CHARACTERS + 4)]);
    let mut letters = text.trim_end_matches(['\0', '\r', '\n']).chars();
    let shown: String = letters.by_ref().take(MAX_CHARACTERS).collect();
    format!("{shown:?}{}", if letters.next().is_some() { "…" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{AvpKey, Header, MessageBuilder};

    fn complaint(write: impl FnOnce(&mut MessageBuilder) -> &mut MessageBuilder) -> Option<String> {
        let mut message = MessageBuilder::new(Header::request(0, 0));
        write(&mut message);
        Dictionary::base().complaint(&message.finish())
    }

    #[test]
    fn a_peers_text_cannot_end_its_quotes_or_its_line() {
        let forged = complaint(|message| message.put(base::ERROR_MESSAGE, "a\"\nINFO \x1b[2J\u{202e}\u{2028}é\0"));
        assert_eq!(forged.unwrap(), r#"Error-Message "a\"\nINFO \u{1b}[2J\u{202e}\u{2028}é""#);
        let long = complaint(|message| message.put(base::ERROR_MESSAGE, "😀".repeat(100_000))).unwrap();
        assert_eq!(long, format!("Error-Message \"{}\"…", "😀".repeat(MAX_CHARACTERS)));
        assert_eq!(complaint(|message| message), None);
    }

    #[test]
    fn failed_avps_are_named_without_their_values() {
        let shown = complaint(|message| {
            message.group(base::FAILED_AVP, |failed| {
                failed.put(base::USER_NAME, "secret").put(AvpKey::new(7777, 9), "secret");
                failed.group(base::PROXY_INFO, |info| _ = info.put(base::PROXY_HOST, "secret"));
            })
        });
        let expected =
            "Failed-AVP User-Name (1), Failed-AVP 7777 of vendor 9, Failed-AVP Proxy-Host (280) in Proxy-Info (284)";
        assert_eq!(shown.unwrap(), expected);
    }
}
