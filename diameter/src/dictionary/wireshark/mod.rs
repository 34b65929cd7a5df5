//! Dictionaries in Wireshark's XML.

mod elements;
mod foreign;

use std::collections::HashMap;
use std::path::Path;

use dictionaries::{ApplicationSpec, AvpKey, AvpSpec, CommandSpec, DataType, Definitions, VendorSpec, base};

use super::{Conflict, Dictionary, DictionaryError};
use elements::Element;

/// Below this code AVPs are RADIUS attributes, whose addresses have no family (RFC 6733 §4.1).
const FIRST_DIAMETER_CODE: u32 = 256;
const MAX_TYPE_DEPTH: usize = 16;
const TGPP: u32 = 10415;
/// Those that Wireshark's fragments name and leave to `dictionary.xml` to declare.
const USUAL_VENDORS: [(&str, u32); 3] = [("TGPP", TGPP), ("TGPP2", 5535), ("ETSI", 13019)];

impl Dictionary {
    /// Adds one of Wireshark's XML dictionaries, with the files that its entities include from the same folder. A
    /// fragment loads alone too, and may use the vendors and types of the files loaded before it.
    ///
    /// Its names for Result-Codes and Experimental-Result-Codes are added to those that are known.
    ///
    /// The format has no grammars, so its groups and commands may hold anything. Conflicts are as for [`add`](Self::add).
    ///
    /// # Errors
    /// [`DictionaryError::Xml`], with the file and line at fault.
    pub fn load_wireshark(&mut self, path: impl AsRef<Path>) -> Result<Vec<Conflict>, DictionaryError> {
        let path = path.as_ref();
        let elements = elements::read(path)?;
        foreign::refuse(&elements)?;
        let declared = self.declared.with(&elements)?;
        let definitions = definitions(&elements, &declared)?;
        let mut extended = Self { declared, ..self.clone() };
        extended.add_result_names(&definitions);
        let conflicts = extended.add(&definitions)?;
        *self = extended;
        Ok(conflicts)
    }

    /// Applications add Result-Codes of their own, so more names for them are no conflict.
    fn add_result_names(&mut self, definitions: &Definitions) {
        let id = (base::RESULT_CODE.code, 0);
        let Some(known) = self.avps_by_code.get(&id).map(|at| &mut self.avps[*at]) else { return };
        let given = definitions.avps.iter().filter(|avp| (avp.key.code, avp.key.vendor) == id);
        for (name, value) in given.flat_map(|avp| &avp.values) {
            if known.value_name(*value).is_none() {
                known.values.push((name.clone(), *value));
            }
        }
    }
}

/// Vendors and types, which a file may use before it declares them, or leave to an earlier file.
#[derive(Clone, Default)]
pub(super) struct Declarations {
    vendors: HashMap<String, u32>,
    parents: HashMap<String, String>,
}

fn definitions(elements: &[Element], declarations: &Declarations) -> Result<Definitions, DictionaryError> {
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
    definitions.vendors = definitions.avps.iter().filter_map(experimental_results).collect();
    Ok(definitions)
}

/// Wireshark lists 3GPP's results under the base protocol's AVP, and another vendor's under that code with the
/// vendor's own number.
fn experimental_results(avp: &AvpSpec) -> Option<VendorSpec> {
    let is_list = avp.key.code == base::EXPERIMENTAL_RESULT_CODE.code && avp.name.contains("Experimental");
    let id = if avp.key.vendor == 0 { TGPP } else { avp.key.vendor };
    is_list.then(|| VendorSpec { name: id.to_string(), id, results: avp.values.clone() })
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

impl Declarations {
    /// These and a file's own, which come first.
    fn with(&self, elements: &[Element]) -> Result<Self, DictionaryError> {
        let mut declarations = Self { vendors: HashMap::from([("None".into(), 0)]), parents: self.parents.clone() };
        for element in elements {
            match (element.tag.as_str(), element.get("type-parent")) {
                ("vendor", _) => {
                    let (name, code) = (element.text("vendor-id")?, element.number("code")?);
                    let known = *declarations.vendors.entry(name.into()).or_insert(code);
                    if known != code {
                        return Err(element.fault(format!("the vendor {name:?} already has the code {known}")));
                    }
                }
                ("typedefn", Some(parent)) => {
                    drop(declarations.parents.insert(element.text("type-name")?.into(), parent.into()))
                }
                _ => {}
            }
        }
        for (name, code) in &self.vendors {
            declarations.vendors.entry(name.clone()).or_insert(*code);
        }
        Ok(declarations)
    }

    fn vendor(&self, name: &str) -> Option<u32> {
        let usual = || USUAL_VENDORS.iter().find(|(usual, _)| *usual == name).map(|(_, code)| *code);
        self.vendors.get(name).copied().or_else(usual).or_else(|| name.parse().ok())
    }

    fn avp(&self, element: &Element, following: &[Element]) -> Result<AvpSpec, DictionaryError> {
        let name = element.text("name")?;
        let vendor = element.get("vendor-id").unwrap_or("None");
        let vendor = self.vendor(vendor).ok_or_else(|| {
            element.fault(format!(
                "the vendor {vendor:?} is not declared: load the file that declares it first, or add \
                 <vendor vendor-id={vendor:?} code=\"…\"/>"
            ))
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
        let ancestry = std::iter::successors(Some(name), |name| self.parents.get(*name).map(String::as_str));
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
    fn a_fragment_uses_what_earlier_files_declared_and_names_results() {
        let first = r#"<vendor vendor-id="Acme" code="99"/><typedefn type-name="Count" type-parent="Unsigned64"/>"#;
        let results = |name, code, vendor| {
            format!(
                r#"<avp name="{name}" code="{code}" vendor-id="{vendor}"><type type-name="Unsigned32"/>
                   <enum name="{vendor}_FINE" code="2001"/><enum name="{vendor}_BROKE" code="4012"/></avp>"#
            )
        };
        let fragment = [
            r#"<avp name="Pokes" code="2" vendor-id="Acme"><type type-name="Count"/></avp>"#.into(),
            results("Result-Code", 268, "None"),
            results("Experimental-Result-Code", 298, "0"),
            results("Acme-Experimental-Result-Code", 298, "Acme"),
            results("Unrelated", 298, "ETSI"),
        ];
        let (mut dictionary, _) = load(&[("first.xml", first)]);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, fragment.concat()).unwrap();
        dictionary.load_wireshark(&file).unwrap();
        assert_eq!(dictionary.avp(2, 99).unwrap().data_type(), DataType::Unsigned64);
        let name = |vendor, code| dictionary.result_name(crate::ResultCode::experimental(vendor, code));
        assert_eq!([name(0, 2001), name(0, 4012)], [Some("SUCCESS"), Some("None_BROKE")]);
        assert_eq!([name(TGPP, 4012), name(99, 4012), name(13019, 4012)], [Some("0_BROKE"), Some("Acme_BROKE"), None]);
    }

    #[test]
    fn another_stacks_dictionary_is_named() {
        for (text, stack) in [
            (
                "<diameter><application id='4'><avp name='a' code='1'><data type='Time'/></avp></application></diameter>",
                "go-diameter",
            ),
            ("<dictionary><application id='4' name='a'/><avpdefn name='a' code='1'/></dictionary>", "jDiameter"),
            (
                "<protocol><dictionary><avp><define name='a'><setfield/></define></avp></dictionary></protocol>",
                "Seagull",
            ),
        ] {
            let error = load(&[("main.xml", text)]).1.unwrap_err();
            assert!(error.contains(stack) && error.contains("Wireshark's XML"), "{error}");
        }
    }

    #[test]
    #[ignore = "needs Wireshark's dictionaries (tshark)"]
    fn each_of_wiresharks_fragments_loads_alone_and_after_the_whole() {
        let folder = Path::new("/usr/share/wireshark/diameter");
        let mut whole = Dictionary::base();
        whole.load_wireshark(folder.join("dictionary.xml")).unwrap();
        let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        for path in paths.filter(|path| path.extension().is_some_and(|extension| extension == "xml")) {
            for dictionary in [&mut Dictionary::base(), &mut whole] {
                dictionary.load_wireshark(&path).unwrap();
            }
        }
        let name = |vendor, code| whole.result_name(crate::ResultCode::experimental(vendor, code)).unwrap();
        assert_eq!(name(0, 4012), "DIAMETER_CREDIT_LIMIT_REACHED");
        assert_eq!(name(TGPP, 5420), "DIAMETER_ERROR_UNKNOWN_EPS_SUBSCRIPTION");
        assert_eq!(name(13019, 4041), "INSUFFICIENT_RESOURCES");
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
