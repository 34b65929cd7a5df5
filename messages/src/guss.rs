//! The GUSS timestamp on Zh (TS 33.220 §4.5.2). Where it stands, and how "unchanged" is said, are second-hand.

use diameter::Time;
use quick_xml::Reader;
use quick_xml::events::Event;

/// What GBA-UserSecSettings holds in place of a GUSS whose timestamp is the one that the BSF sent.
pub const TIMESTAMP_EQUAL: &str = "GUSS TIMESTAMP EQUAL";
/// Below the root.
const PATH: [&str; 2] = ["Extension", "timestamp"];

/// Whether GBA-UserSecSettings says that the GUSS is unchanged. Like a GUSS, it may end in a NUL.
pub fn is_unchanged(settings: &[u8]) -> bool {
    settings.strip_suffix(&[0]).unwrap_or(settings).trim_ascii() == TIMESTAMP_EQUAL.as_bytes()
}

/// When a GUSS in UTF-8 says that it was last changed. A time without its zone is none, and so is one that a Diameter
/// Time cannot hold.
pub fn timestamp(guss: &[u8]) -> Option<Time> {
    let mut reader = Reader::from_str(str::from_utf8(guss).ok()?);
    // Of the open elements: how many there are, and how many of them lead to the timestamp.
    let (mut depth, mut matched) = (0, 0);
    loop {
        match reader.read_event().ok()? {
            Event::Start(element) => {
                let is_next = |name: &&str| element.local_name().as_ref() == *name;
                matched += usize::from(depth == 0 || (matched == depth && PATH.get(depth - 1).is_some_and(is_next)));
                depth += 1;
            }
            Event::End(_) => {
                depth = depth.checked_sub(1)?;
                matched = matched.min(depth);
            }
            Event::Text(text) if matched > PATH.len() => {
                let seconds = text.trim().parse::<jiff::Timestamp>().ok()?.as_second();
                return Some(Time::from_unix(seconds)).filter(|time| time.unix() == seconds);
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_roots_own_timestamp_counts() {
        let extension = |time: &str| format!("<Extension>\n<timestamp>{time}</timestamp></Extension>");
        let noon = extension("1970-01-01T12:00:00Z");
        for (content, expected) in [
            (noon.clone(), Some(43_200)),
            (extension(" 1970-01-01T13:00:00.9+01:00\n"), Some(43_200)),
            (noon.replace("<E", "<g:E").replace("</E", "</g:E"), Some(43_200)),
            (format!("<bsfInfo>{}</bsfInfo><!-- -->{noon}", extension("1970-01-01T00:00:00Z")), Some(43_200)),
            (format!("<ussList><uss>{noon}</uss></ussList>"), None),
            (extension("1970-01-01T12:00:00"), None),
            (extension("2200-01-01T00:00:00Z"), None),
            (extension(""), None),
        ] {
            let guss = format!("<?xml version='1.0'?><guss xmlns:g='urn:g'>{content}</guss>\0");
            assert_eq!(timestamp(guss.as_bytes()).map(Time::unix), expected, "{content}");
        }
    }
}
