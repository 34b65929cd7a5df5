//! Dictionaries in Wireshark's XML.

mod elements;

use std::collections::HashMap;
use std::path::Path;

use dictionaries::{ApplicationSpec, AvpKey, AvpSpec, CommandSpec, DataType, Definitions, base};

use super::{Conflict, Dictionary, DictionaryError};
use elements::Element;

/// Below this code AVPs are RADIUS attributes, whose addresses have no family (RFC 6733 §4.1).
const FIRST_DIAMETER_CODE: u32 = 256;
const MAX_TYPE_DEPTH: usize = 16;

impl Dictionary {
    /// Adds one of Wireshark's XML dictionaries, with the files that its entities include from the same folder. A
    /// vendor's fragment loads alone too, if it declares the vendors that it names.
    ///
    /// The format has no grammars, so its groups and commands may hold anything. Conflicts are as for [`add`](Self::add).
    ///
    /// # Errors
    /// [`DictionaryError::Xml`], with the file and line at fault.
    pub fn load_wireshark(&mut self, path: impl AsRef<Path>) -> Result<Vec<Conflict>, DictionaryError> {
        let path = path.as_ref();
        let definitions = definitions(&elements::read(path)?)?;
        if definitions == Definitions::default() {
            let problem = "there is no <avp>, <command> or <application>: is it a Wireshark dictionary?".into();
            return Err(DictionaryError::Xml { path: path.to_owned(), line: 1, problem });
        }
        self.add(&definitions)
    }
}

/// Vendors and types, which a file may use before it declares them.
struct Declarations<'a> {
    vendors: HashMap<&'a str, u32>,
    parents: HashMap<&'a str, &'a str>,
}

fn definitions(elements: &[Element]) -> Result<Definitions, DictionaryError> {
    let declarations = Declarations::of(elements)?;
    let mut definitions = Definitions::default();
    for (at, element) in elements.iter().enumerate() {
        match element.tag.as_str() {
            "application" => {
                let id = element.number("id")?;
                if let Ok(name) = element.text("name") {
                    definitions.applications.push(ApplicationSpec { name: name.to_owned(), id, vendor: 0 });
                }
            }
            "command" => definitions.commands.extend([command(element, true)?, command(element, false)?]),
            "avp" => definitions.avps.push(declarations.avp(element, &elements[at + 1..])?),
            _ => {}
        }
    }
    Ok(definitions)
}

/// Wireshark knows a command by its code alone, in every application.
fn command(element: &Element, request: bool) -> Result<CommandSpec, DictionaryError> {
    Ok(CommandSpec {
        name: format!("{}-{}", element.text("name")?, if request { "Request" } else { "Answer" }),
        code: element.number("code")?,
        application: base::APPLICATION,
        request,
        proxiable: true,
        error: false,
        rules: None,
    })
}

impl<'a> Declarations<'a> {
    fn of(elements: &'a [Element]) -> Result<Self, DictionaryError> {
        let mut declarations = Self { vendors: HashMap::from([("None", 0)]), parents: HashMap::new() };
        for element in elements {
            match (element.tag.as_str(), element.get("type-parent")) {
                ("vendor", _) => {
                    let (name, code) = (element.text("vendor-id")?, element.number("code")?);
                    let known = *declarations.vendors.entry(name).or_insert(code);
                    if known != code {
                        return Err(element.fault(format!("the vendor {name:?} already has the code {known}")));
                    }
                }
                ("typedefn", Some(parent)) => drop(declarations.parents.insert(element.text("type-name")?, parent)),
                _ => {}
            }
        }
        Ok(declarations)
    }

    fn avp(&self, element: &Element, following: &[Element]) -> Result<AvpSpec, DictionaryError> {
        let name = element.text("name")?;
        let vendor = element.get("vendor-id").unwrap_or("None");
        let vendor = *self.vendors.get(vendor).ok_or_else(|| {
            element
                .fault(format!("the vendor {vendor:?} is not declared: add <vendor vendor-id={vendor:?} code=\"…\"/>"))
        })?;
        let key = AvpKey { code: element.number("code")?, vendor, mandatory: element.get("mandatory") == Some("must") };
        let (mut data_type, mut values) = (None, Vec::new());
        for child in following {
            match child.tag.as_str() {
                "type" => data_type = Some(self.data_type(child)?),
                "grouped" => data_type = Some(DataType::Grouped),
                "enum" => values.push((child.text("name")?.to_owned(), child.number::<i64>("code")?)),
                "avp" => break,
                _ => {}
            }
        }
        let data_type = match data_type.ok_or_else(|| element.fault(format!("{name:?} needs a <type> or <grouped>")))? {
            DataType::Address if key.code < FIRST_DIAMETER_CODE => DataType::OctetString,
            DataType::Enumerated if values.is_empty() => DataType::Integer32,
            other => other,
        };
        if data_type == DataType::Enumerated {
            // Some files write -1 as 4294967295.
            values.iter_mut().for_each(|(_, value)| *value = i64::from(*value as i32));
        }
        Ok(AvpSpec { name: name.to_owned(), key, data_type, values, rules: None })
    }

    fn data_type(&self, element: &Element) -> Result<DataType, DictionaryError> {
        let name = element.text("type-name")?;
        let known = |name: &str| match name {
            "IPAddress" => Some(DataType::Address),
            "AppId" | "VendorId" => Some(DataType::Unsigned32),
            "OctetStringOrUTF8" | "QoSFilterRule" | "MIPRegistrationRequest" => Some(DataType::OctetString),
            _ => DataType::from_name(name),
        };
        let ancestry = std::iter::successors(Some(name), |name| self.parents.get(name).copied());
        ancestry.take(MAX_TYPE_DEPTH).find_map(known).ok_or_else(|| {
            element.fault(format!(
                "the type {name:?} is unknown: derive it from a basic one with <typedefn type-parent=\"…\">"
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(files: &[(&str, &str)]) -> (Dictionary, Result<Vec<String>, String>) {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in files {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        let mut dictionary = Dictionary::base();
        let outcome = dictionary.load_wireshark(folder.path().join(files[0].0));
        (
            dictionary,
            outcome.map(|all| all.iter().map(Conflict::to_string).collect()).map_err(|error| error.to_string()),
        )
    }

    #[test]
    fn includes_types_and_values_are_read_and_conflicts_reported() {
        let main = r#"<!DOCTYPE dictionary SYSTEM "dictionary.dtd" [
              <!-- <!ENTITY acme SYSTEM "old.xml"> -->
              <!ENTITY acme SYSTEM 'acme.xml'>
            ]>
            <dictionary>&acme;&acme;<vendor vendor-id="Acme" code="99"/>
              <typedefn type-name="Count" type-parent="Unsigned64"/>
              <avp name="Not-Origin-Host" code="264"><type type-name="Time"/></avp>
            </dictionary>"#;
        let acme = r#"<application id="77" name="A &amp; B"><command name="Poke" code="900"/>&acme;
              <avp name="Mood" code="1" vendor-id="Acme" mandatory="must">
                <type type-name="Enumerated"/><enum name="OTHER" code="4294967295"/></avp>
              <avp name="Pokes" code="2" vendor-id="Acme"><type type-name="Count"/></avp>
              <avp name="Both" code="3" vendor-id="Acme"><grouped><gavp name="Mood"/></grouped></avp>
              <avp name="Framed" code="8"><type type-name="IPAddress"/></avp>
            </application>"#;
        let (dictionary, conflicts) = load(&[("main.xml", main), ("acme.xml", acme)]);
        let [conflict] = &conflicts.unwrap()[..] else { panic!("one conflict") };
        assert!(conflict.contains("Not-Origin-Host"), "{conflict}");
        let mood = dictionary.avp(1, 99).unwrap();
        assert_eq!((mood.key(), mood.value_name(-1)), (AvpKey::new(1, 99), Some("OTHER")));
        let types = ["Pokes", "Both", "Framed"].map(|name| dictionary.avp_named(name).unwrap().data_type());
        assert_eq!(types, [DataType::Unsigned64, DataType::Grouped, DataType::OctetString]);
        assert_eq!(dictionary.application_name(77), Some("A & B"));
    }

    #[test]
    fn faults_name_the_file_and_line() {
        let including = |file| format!("<!DOCTYPE d [<!ENTITY x SYSTEM \"{file}\">]>\n<d>&x;</d>");
        let cyclic = r#"<typedefn type-name="A" type-parent="A"/><avp name="a" code="1"><type type-name="A"/></avp>"#;
        for (text, expected) in [
            (including("../other.xml").as_str(), "line 2: \"../other.xml\" is not included"),
            (&including("missing.xml"), "line 2: \"missing.xml\" cannot be read"),
            ("<!DOCTYPE d [<!ENTITY x \"&x;&x;\">]><d>&x;</d>", "not declared"),
            ("<d>\n\n<avp name='a' code='x'/></d>", "main.xml, line 3: code=\"x\""),
            ("<avp name='a' code='1' vendor-id='Nobody'/>", "<vendor vendor-id=\"Nobody\""),
            ("<avp name='a' code='1'/>", "needs a <type>"),
            (cyclic, "\"A\" is unknown"),
            ("<d><command name='a' code='1'/>", "ends inside"),
            ("<html/>", "is it a Wireshark dictionary"),
        ] {
            let error = load(&[("main.xml", text)]).1.unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }

    #[test]
    #[ignore = "needs Wireshark's dictionaries (tshark)"]
    fn wiresharks_own_dictionary_loads() {
        let mut dictionary = Dictionary::base();
        dictionary.load_wireshark("/usr/share/wireshark/diameter/dictionary.xml").unwrap();
        assert_eq!(dictionary.avp(1407, 10415).unwrap().name(), "Visited-PLMN-Id");
        assert_eq!(dictionary.avp_named("CC-Request-Type").unwrap().value_name(1), Some("INITIAL_REQUEST"));
        assert_eq!(dictionary.avp_named("Cisco-Charging-Rule-Definition").unwrap().key().vendor, 5771);
        assert_eq!(dictionary.avp_named("Result-Code").unwrap().data_type(), DataType::Unsigned32);
    }
}
