//! Dictionaries: the names, types and grammars that give messages their meaning.

mod complaint;
mod grammar;
mod validate;
mod wireshark;

use std::fmt;

use dictionaries::{AvpKey, AvpSpec, CommandSpec, DataType, Definitions, RuleSpec, SyntaxError, base};
use foldhash::{HashMap, HashSet};

use crate::{Flags, Header, ResultCode};
use grammar::Grammar;
pub use validate::MAX_NESTING;
pub(crate) use validate::UnknownAvps;

/// Definitions of AVPs, commands and applications. It starts with the base protocol's.
#[derive(Clone)]
pub struct Dictionary {
    avps: Vec<AvpDefinition>,
    avps_by_code: HashMap<(u32, u32), usize>,
    /// In lower case.
    avps_by_name: HashMap<String, usize>,
    /// By application, code and R bit.
    commands: HashMap<(u32, u32, bool), CommandDefinition>,
    /// The applications that have commands of their own.
    with_commands: HashSet<u32>,
    error_answer: Grammar,
    applications: HashMap<u32, String>,
    experimental_results: HashMap<ResultCode, String>,
    declared: wireshark::Declarations,
}

/// An AVP in a [`Dictionary`].
#[derive(Clone, Debug)]
pub struct AvpDefinition {
    name: String,
    key: AvpKey,
    data_type: DataType,
    values: Vec<(String, i64)>,
    grammar: Option<Grammar>,
}

/// A request or an answer in a [`Dictionary`].
#[derive(Clone, Debug)]
pub struct CommandDefinition {
    name: String,
    proxiable: bool,
    grammar: Option<Grammar>,
}

/// A definition that contradicts an earlier one, which stays in force.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conflict(String);

/// Why a dictionary could not be loaded. Nothing of it was added.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DictionaryError {
    /// The notation is wrong.
    #[error(transparent)]
    Syntax(#[from] SyntaxError),
    /// One of Wireshark's files cannot be read or understood.
    #[error("{}, line {line}: {problem}", path.display())]
    Xml {
        /// The file, which may be an included one.
        path: std::path::PathBuf,
        /// The line, from 1.
        line: usize,
        /// What is wrong.
        problem: String,
    },
    /// A grammar names an AVP that nothing defines.
    #[error("{owner} names the AVP {name}, which is not defined; define it, or load its dictionary first")]
    UndefinedAvp {
        /// The command or group.
        owner: String,
        /// The AVP.
        name: String,
    },
}

impl Dictionary {
    /// The base protocol.
    pub fn base() -> Self {
        let mut dictionary = Self {
            avps: Vec::new(),
            avps_by_code: HashMap::default(),
            avps_by_name: HashMap::default(),
            commands: HashMap::default(),
            with_commands: HashSet::default(),
            error_answer: Grammar::default(),
            applications: HashMap::default(),
            experimental_results: HashMap::default(),
            declared: wireshark::Declarations::default(),
        };
        dictionary.load(dictionaries::BASE).expect("the base dictionary is sound");
        dictionary
    }

    /// Adds a dictionary written in the notation of RFC 6733, as [`dictionaries`] describes it.
    pub fn load(&mut self, text: &str) -> Result<Vec<Conflict>, DictionaryError> {
        self.add(&dictionaries::parse(text)?)
    }

    /// Adds definitions. Repeating one is harmless; of two that differ, the earlier stays and the later is returned.
    pub fn add(&mut self, definitions: &Definitions) -> Result<Vec<Conflict>, DictionaryError> {
        let mut extended = self.clone();
        let mut conflicts = Vec::new();
        extended.add_names(definitions);
        let added: Vec<Option<usize>> =
            definitions.avps.iter().map(|avp| extended.add_avp(avp, &mut conflicts)).collect();
        for (avp, at) in definitions.avps.iter().zip(added) {
            let grammar = extended.resolve(&avp.name, avp.rules.as_deref())?;
            if let Some(at) = at {
                merge(&mut extended.avps[at].grammar, grammar, &avp.name, &mut conflicts);
            }
        }
        for command in &definitions.commands {
            extended.add_command(command, &mut conflicts)?;
        }
        *self = extended;
        Ok(conflicts)
    }

    /// The AVP with this code and vendor.
    #[inline]
    pub fn avp(&self, code: u32, vendor: u32) -> Option<&AvpDefinition> {
        self.avps_by_code.get(&(code, vendor)).map(|at| &self.avps[*at])
    }

    /// The AVP with this name, in any letter case.
    pub fn avp_named(&self, name: &str) -> Option<&AvpDefinition> {
        self.avps_by_name.get(&name.to_ascii_lowercase()).map(|at| &self.avps[*at])
    }

    /// The command of a header: its application's own definition, or else the one that all may use.
    #[inline]
    pub fn command(&self, header: Header) -> Option<&CommandDefinition> {
        let of = |application| self.commands.get(&(application, header.command, header.flags.contains(Flags::REQUEST)));
        of(header.application).or_else(|| of(base::APPLICATION))
    }

    /// Whether a grammar is known to be that of this command in this application. An application may redefine the
    /// base protocol's commands, so their grammars count only for it and for base accounting (RFC 6733 §2.4).
    pub fn has_grammar(&self, header: Header) -> bool {
        const BASE_ACCOUNTING: u32 = 3;
        let is_own =
            self.commands.contains_key(&(header.application, header.command, header.flags.contains(Flags::REQUEST)));
        (is_own || header.application == BASE_ACCOUNTING)
            && self.command(header).is_some_and(|command| command.grammar.is_some())
    }

    /// The name of an application.
    pub fn application_name(&self, id: u32) -> Option<&str> {
        self.applications.get(&id).map(String::as_str)
    }

    /// The Application-Id with this name, in any letter case.
    pub fn application_named(&self, name: &str) -> Option<u32> {
        self.applications.iter().filter(|(_, known)| known.eq_ignore_ascii_case(name)).map(|(id, _)| *id).min()
    }

    /// The name of a result, such as `TOO_BUSY`.
    pub fn result_name(&self, result: ResultCode) -> Option<&str> {
        match result.vendor() {
            0 => self.avp(base::RESULT_CODE.code, 0)?.value_name(result.code().into()),
            _ => self.experimental_results.get(&result).map(String::as_str),
        }
    }

    /// Whether a node takes this command. An application with commands of its own has no others, and none has those
    /// that manage a connection (RFC 6733 §2.5).
    #[inline]
    pub(crate) fn serves(&self, header: Header) -> bool {
        let of = |application| self.commands.get(&(application, header.command, true));
        let shared = || of(base::APPLICATION).is_some_and(|command| command.proxiable);
        of(header.application).is_some() || (shared() && !self.with_commands.contains(&header.application))
    }

    /// The AVPs that a command must have.
    pub(crate) fn required_in(&self, header: Header) -> impl Iterator<Item = AvpKey> {
        let grammar = self.command(header).and_then(|command| command.grammar.as_ref());
        grammar.into_iter().flat_map(|grammar| &grammar.rules).filter(|rule| rule.min > 0).map(|rule| rule.key)
    }

    fn add_names(&mut self, definitions: &Definitions) {
        for application in &definitions.applications {
            self.applications.entry(application.id).or_insert_with(|| application.name.clone());
        }
        for vendor in &definitions.vendors {
            for (name, code) in &vendor.results {
                let result = ResultCode::experimental(vendor.id, *code as u32);
                self.experimental_results.entry(result).or_insert_with(|| name.clone());
            }
        }
    }

    /// Where the AVP is kept, unless it conflicts with what is there.
    fn add_avp(&mut self, avp: &AvpSpec, conflicts: &mut Vec<Conflict>) -> Option<usize> {
        let AvpSpec { name, key, data_type, values, .. } = avp.clone();
        let at = *self.avps_by_code.entry((key.code, key.vendor)).or_insert(self.avps.len());
        let named = *self.avps_by_name.entry(name.to_ascii_lowercase()).or_insert(at);
        let new = AvpDefinition { name, key, data_type, values, grammar: None };
        let Some(known) = self.avps.get(at) else {
            if named != at {
                conflicts.push(Conflict(format!("{new} has the name of {}", self.avps[named])));
            }
            self.avps.push(new);
            return Some(at);
        };
        if !known.name.eq_ignore_ascii_case(&new.name) || known.data_type != new.data_type {
            conflicts.push(Conflict(format!("{new} is already defined as {known}")));
            return None;
        }
        if let Some((name, value)) = new.values.iter().find(|(_, value)| known.value_name(*value).is_none()) {
            conflicts.push(Conflict(format!("{known} is already defined without the value {name} ({value})")));
        }
        Some(at)
    }

    fn add_command(&mut self, command: &CommandSpec, conflicts: &mut Vec<Conflict>) -> Result<(), DictionaryError> {
        let CommandSpec { name, code, application, request, proxiable, .. } = command.clone();
        let grammar = self.resolve(&name, command.rules.as_deref())?;
        if command.error {
            if self.error_answer == Grammar::default() {
                self.error_answer = grammar.unwrap_or_default();
            }
            return Ok(());
        }
        self.with_commands.insert(application);
        let known = (self.commands.entry((application, code, request))).or_insert_with(|| CommandDefinition {
            name: name.clone(),
            proxiable,
            grammar: None,
        });
        if known.name.eq_ignore_ascii_case(&name) {
            merge(&mut known.grammar, grammar, &name, conflicts);
        } else {
            conflicts.push(Conflict(format!("command {code} ({name}) is already defined as {}", known.name)));
        }
        Ok(())
    }

    fn resolve(&self, owner: &str, rules: Option<&[RuleSpec]>) -> Result<Option<Grammar>, DictionaryError> {
        let find = |name: &str| {
            let at = *self.avps_by_name.get(&name.to_ascii_lowercase())?;
            Some((at, &self.avps[at]))
        };
        let undefined = |name: &str| DictionaryError::UndefinedAvp { owner: owner.to_owned(), name: name.to_owned() };
        rules.map(|rules| Grammar::resolve(rules, find).map_err(undefined)).transpose()
    }
}

fn merge(known: &mut Option<Grammar>, new: Option<Grammar>, owner: &str, conflicts: &mut Vec<Conflict>) {
    match (&known, new) {
        (None, new) => *known = new,
        (Some(known), Some(new)) if *known != new => {
            conflicts.push(Conflict(format!("{owner} is already defined with another grammar")));
        }
        _ => {}
    }
}

impl Default for Dictionary {
    fn default() -> Self {
        Self::base()
    }
}

impl fmt::Debug for Dictionary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Dictionary({} AVPs, {} commands)", self.avps.len(), self.commands.len())
    }
}

impl AvpDefinition {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its code, vendor and M flag.
    pub fn key(&self) -> AvpKey {
        self.key
    }

    /// The format of its data.
    pub fn data_type(&self) -> DataType {
        self.data_type
    }

    /// The name of one of its values.
    #[inline]
    pub fn value_name(&self, value: i64) -> Option<&str> {
        self.values.iter().find(|(_, known)| *known == value).map(|(name, _)| name.as_str())
    }
}

impl fmt::Display for AvpDefinition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (code {}, vendor {}, {:?})", self.name, self.key.code, self.key.vendor, self.data_type)
    }
}

impl CommandDefinition {
    /// Its name, such as `Device-Watchdog-Request`.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
