//! Reads an XML file, and the files that its entities include, into a flat list of elements.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::DictionaryError;

const MAX_FILE: u64 = 16 << 20;
const MAX_FILES: usize = 256;
const MAX_INCLUDE_DEPTH: usize = 8;

pub(super) struct Element {
    pub(super) tag: String,
    attributes: Vec<(String, String)>,
    file: Rc<Path>,
    line: usize,
}

impl Element {
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.trim())
    }

    pub(super) fn text(&self, name: &str) -> Result<&str, DictionaryError> {
        let value = self.get(name).filter(|value| !value.is_empty() && !value.contains(char::is_control));
        value.ok_or_else(|| self.fault(format!("<{}> needs a printable {name}=\"…\"", self.tag)))
    }

    pub(super) fn number<T: std::str::FromStr>(&self, name: &str) -> Result<T, DictionaryError> {
        let text = self.text(name)?;
        text.parse().map_err(|_| self.fault(format!("{name}={text:?} is not a decimal number in range")))
    }

    pub(super) fn fault(&self, problem: String) -> DictionaryError {
        fault(&self.file, self.line, problem)
    }
}

/// Every element, in document order.
pub(super) fn read(path: &Path) -> Result<Vec<Element>, DictionaryError> {
    let text = text_of(path).map_err(|problem| fault(path, 1, problem))?;
    let mut document = Document::default();
    document.scan(path, &text, 0)?;
    // Wireshark's `Custom.xml` has only comments.
    if document.elements.is_empty() && !text.trim_start().starts_with('<') {
        return Err(fault(path, 1, "there is no XML in it: is it a Wireshark dictionary?".into()));
    }
    Ok(document.elements)
}

#[derive(Default)]
struct Document {
    elements: Vec<Element>,
    /// The file that each entity stands for.
    entities: HashMap<String, String>,
    /// Each is read once, so that includes can neither loop nor multiply.
    included: HashSet<PathBuf>,
}

impl Document {
    fn scan(&mut self, path: &Path, text: &str, depth: usize) -> Result<(), DictionaryError> {
        let file: Rc<Path> = path.into();
        let mut reader = Reader::from_str(text);
        let (mut line, mut counted, mut open) = (1, 0, 0_usize);
        loop {
            let position = (reader.buffer_position() as usize).clamp(counted, text.len());
            line += text.as_bytes()[counted..position].iter().filter(|&&octet| octet == b'\n').count();
            counted = position;
            let here = |problem: String| fault(path, line, problem);
            let event = reader.read_event().map_err(|error| here(error.to_string()))?;
            open += usize::from(matches!(event, Event::Start(_)));
            match event {
                Event::Start(start) | Event::Empty(start) => {
                    let attributes = attributes_of(&start).map_err(|error| here(error.to_string()))?;
                    let tag = start.local_name().as_ref().to_owned();
                    self.elements.push(Element { tag, attributes, file: file.clone(), line });
                }
                Event::End(_) => open = open.saturating_sub(1),
                Event::DocType(declarations) => self.declare(&declarations.into_inner()),
                Event::GeneralRef(name) if !name.is_char_ref() => {
                    if let Some((path, text)) = self.include(path, &name.into_inner(), depth).map_err(here)? {
                        self.scan(&path, &text, depth + 1)?;
                    }
                }
                Event::Eof if open > 0 => return Err(here("the file ends inside an element".into())),
                Event::Eof => return Ok(()),
                _ => {}
            }
        }
    }

    /// Notes each `<!ENTITY name SYSTEM "file">` outside comments.
    fn declare(&mut self, doctype: &str) {
        let mut parts = doctype.split("<!--");
        let uncommented = parts.next().into_iter().chain(parts.filter_map(|part| Some(part.split_once("-->")?.1)));
        for declaration in uncommented.flat_map(|part| part.split("<!ENTITY").skip(1)) {
            let mut pieces = declaration.split(['"', '\'']);
            let words: Vec<&str> = pieces.next().unwrap_or_default().split_whitespace().collect();
            if let (&[name, "SYSTEM"], Some(file)) = (&words[..], pieces.next()) {
                self.entities.entry(name.to_owned()).or_insert_with(|| file.to_owned());
            }
        }
    }

    /// The file that an entity stands for, unless there is nothing new to read.
    fn include(&mut self, from: &Path, entity: &str, depth: usize) -> Result<Option<(PathBuf, String)>, String> {
        if quick_xml::escape::resolve_xml_entity(entity).is_some() {
            return Ok(None);
        }
        let undeclared = || format!("{entity:?} is not declared as <!ENTITY name SYSTEM \"file.xml\">");
        let name = self.entities.get(entity).ok_or_else(undeclared)?;
        if name.contains(['/', '\\', ':']) || name.starts_with('.') {
            return Err(format!("{name:?} is not included: only files in the same folder are, by their bare name"));
        }
        if depth == MAX_INCLUDE_DEPTH || self.included.len() == MAX_FILES {
            return Err(format!("includes are limited to {MAX_FILES} files, {MAX_INCLUDE_DEPTH} deep"));
        }
        let path = from.with_file_name(name);
        if !self.included.insert(path.clone()) {
            return Ok(None);
        }
        let text = text_of(&path).map_err(|problem| format!("{name:?} {problem}"))?;
        Ok(Some((path, text)))
    }
}

fn attributes_of(start: &BytesStart<'_>) -> quick_xml::Result<Vec<(String, String)>> {
    let mut attributes = Vec::new();
    // Wireshark takes a repeated attribute.
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0)?;
        attributes.push((attribute.key.as_ref().to_owned(), value.into_owned()));
    }
    Ok(attributes)
}

fn text_of(path: &Path) -> Result<String, String> {
    let mut octets = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut octets));
    if read.map_err(|error| format!("cannot be read: {error}"))? as u64 > MAX_FILE {
        return Err("is over 16 MiB".into());
    }
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&rest.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    Ok(match &octets[..] {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // Vendors' files have Latin-1 in their comments.
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    })
}

fn fault(path: &Path, line: usize, problem: String) -> DictionaryError {
    DictionaryError::Xml { path: path.to_owned(), line, problem }
}
