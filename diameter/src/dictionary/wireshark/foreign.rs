//! Tells other stacks' XML from Wireshark's. They share some tags, so part of such a file would otherwise load.

use super::elements::Element;
use crate::DictionaryError;

/// A tag that only this stack's dictionaries have.
const STACKS: [(&str, &str); 5] = [
    ("data", "go-diameter"),
    ("rule", "go-diameter"),
    ("avpdefn", "jDiameter"),
    ("setfield", "Seagull"),
    ("fielddef", "Seagull"),
];
const WIRESHARKS: [&str; 5] = ["avp", "command", "application", "vendor", "typedefn"];
const FORMATS: &str = "the formats read are Wireshark's XML and the notation of RFC 6733";

pub(super) fn refuse(elements: &[Element]) -> Result<(), DictionaryError> {
    for element in elements {
        if let Some((_, stack)) = STACKS.iter().find(|(tag, _)| *tag == element.tag) {
            return Err(element.fault(format!("<{}> shows a dictionary of {stack}; {FORMATS}", element.tag)));
        }
    }
    match elements.first() {
        Some(first) if !elements.iter().any(|element| WIRESHARKS.contains(&element.tag.as_str())) => {
            let problem = "there is no <avp>, <command> or <application>: is it a Wireshark dictionary?";
            Err(first.fault(format!("{problem} Of XML, only Wireshark's is read")))
        }
        _ => Ok(()),
    }
}
