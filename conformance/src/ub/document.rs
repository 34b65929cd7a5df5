//! The XML document that ends a bootstrap (TS 24.109 annex C).

use quick_xml::NsReader;
use quick_xml::events::Event;
use quick_xml::name::ResolveResult;

#[derive(Default)]
pub(crate) struct Document {
    pub(crate) root: String,
    pub(crate) namespace: String,
    /// The root's elements, each with its text.
    pub(crate) elements: Vec<(String, String)>,
}

impl Document {
    pub(crate) fn parse(body: &[u8]) -> Result<Self, String> {
        let text = str::from_utf8(body).map_err(|_| "it is not UTF-8")?;
        let (mut document, mut depth, mut reader) = (Self::default(), 0_usize, NsReader::from_str(text));
        reader.config_mut().expand_empty_elements = true;
        let not_xml = |error: &dyn std::fmt::Display| format!("it is not XML: {error}");
        loop {
            match reader.read_resolved_event().map_err(|error| not_xml(&error))? {
                (namespace, Event::Start(element)) => {
                    let name = element.local_name().as_ref().to_owned();
                    match (depth, namespace) {
                        (0, ResolveResult::Bound(bound)) => {
                            (document.root, document.namespace) = (name, bound.0.into())
                        }
                        (0, _) => document.root = name,
                        (1, _) => document.elements.push((name, String::new())),
                        _ => {}
                    }
                    depth += 1;
                }
                (_, Event::End(_)) => depth = depth.saturating_sub(1),
                (_, Event::Text(text)) if depth == 2 => document.append(&text),
                (_, Event::CData(text)) if depth == 2 => document.append(&text),
                // Some writers escape the `+` and `=` of base64.
                (_, Event::GeneralRef(name)) if depth == 2 => {
                    document.append(
                        &quick_xml::escape::unescape(&format!("&{};", &*name)).map_err(|error| not_xml(&error))?,
                    );
                }
                (_, Event::Eof) if depth > 0 => return Err("it ends inside an element".into()),
                (_, Event::Eof) if document.root.is_empty() => return Err("it holds no XML element".into()),
                (_, Event::Eof) => return Ok(document),
                _ => {}
            }
        }
    }

    fn append(&mut self, text: &str) {
        self.elements.last_mut().into_iter().for_each(|(_, content)| content.push_str(text));
    }

    /// The text of the first element of this name.
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.elements.iter().find(|(own, _)| own == name).map(|(_, text)| text.trim()).filter(|text| !text.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_spelling_gives_the_same_btid() {
        for body in [
            "<BootstrappingInfo xmlns='uri:3gpp-gba'><btid>a+b=@c</btid></BootstrappingInfo>",
            "\u{feff}<?xml version='1.0'?>\r\n<g:BootstrappingInfo xmlns='x' xmlns:g='uri:3gpp-gba'>\r\n<!-- <btid>no</btid> -->\
             <g:btid>\r\n a&#43;b&#x3d;<![CDATA[@c]]> </g:btid><Extension><btid>no</btid><e/></Extension></g:BootstrappingInfo>",
        ] {
            let document = Document::parse(body.as_bytes()).unwrap();
            let found = (&*document.root, &*document.namespace, document.get("btid"));
            assert_eq!(found, ("BootstrappingInfo", "uri:3gpp-gba", Some("a+b=@c")));
        }
    }

    #[test]
    fn a_broken_document_is_explained() {
        for (body, why) in
            [("", "no XML element"), ("<a><b>", "inside an element"), ("<a></b>", "</b>"), ("ok", "no XML element")]
        {
            assert!(Document::parse(body.as_bytes()).err().unwrap().contains(why), "{body}");
        }
    }
}
