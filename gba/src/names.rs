//! Host names and one-label wildcards (TS 33.220 annex E), found in constant time whatever their number.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use foldhash::HashMap;
use unicode_normalization::UnicodeNormalization;

/// A host name, or `*.` and a domain. The wildcard stands for exactly one label. Letter case does not count.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NamePattern(String);

/// Why a text is no [`NamePattern`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PatternError {
    /// A `*` stands elsewhere than as the first label.
    #[error("a wildcard must be the whole first label of a domain, as in `*.home.example`")]
    Wildcard,
    /// A label is empty or holds a character that no host name has.
    #[error("a host name is labels of letters, digits, `-` and `_` joined by dots, as in `naf.home.example`")]
    Syntax,
    /// The name is longer than DNS allows.
    #[error("a host name has at most 255 octets")]
    TooLong,
}

fn is_label(label: &str) -> bool {
    !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-' || c == '_')
}

pub(crate) fn is_host_name(name: &str) -> bool {
    name.split('.').all(is_label)
}

impl FromStr for NamePattern {
    type Err = PatternError;

    fn from_str(text: &str) -> Result<Self, PatternError> {
        let mut pattern: String = text.nfkc().collect();
        pattern.make_ascii_lowercase();
        match pattern.strip_prefix("*.").unwrap_or(&pattern) {
            name if name.contains('*') => Err(PatternError::Wildcard),
            name if !is_host_name(name) => Err(PatternError::Syntax),
            _ if pattern.len() > 255 => Err(PatternError::TooLong),
            _ => Ok(Self(pattern)),
        }
    }
}

impl NamePattern {
    /// The pattern, in lower case.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether it begins with `*.`.
    pub fn is_wildcard(&self) -> bool {
        self.0.starts_with('*')
    }
}

impl fmt::Display for NamePattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Values by pattern. A name's own entry wins over its domain's wildcard.
#[derive(Debug, Clone)]
pub(crate) struct NameMap<T> {
    exact: HashMap<String, T>,
    by_domain: HashMap<String, T>,
}

impl<T> Default for NameMap<T> {
    fn default() -> Self {
        Self { exact: HashMap::default(), by_domain: HashMap::default() }
    }
}

impl<T> NameMap<T> {
    /// Returns false, and changes nothing, if the pattern is there already.
    pub(crate) fn insert(&mut self, pattern: &NamePattern, value: T) -> bool {
        let (map, key) = match pattern.0.strip_prefix("*.") {
            Some(domain) => (&mut self.by_domain, domain),
            None => (&mut self.exact, pattern.as_str()),
        };
        !map.contains_key(key) && map.insert(key.to_owned(), value).is_none()
    }

    pub(crate) fn get(&self, name: &str) -> Option<&T> {
        // Names nearly always come in lower case, and then one look-up is all.
        self.exact.get(name).or_else(|| {
            let has_capitals = name.bytes().any(|octet| octet.is_ascii_uppercase());
            let name = if has_capitals { Cow::Owned(name.to_ascii_lowercase()) } else { Cow::Borrowed(name) };
            self.exact.get(name.as_ref()).or_else(|| {
                let (label, domain) = name.split_once('.')?;
                self.by_domain.get(domain).filter(|_| is_label(label))
            })
        })
    }
}

/// A set of host names and wildcards.
#[derive(Debug, Clone, Default)]
pub struct NameSet(NameMap<()>);

impl NameSet {
    /// Adds a pattern.
    pub fn insert(&mut self, pattern: NamePattern) {
        self.0.insert(&pattern, ());
    }

    /// Whether a pattern matches the whole of `name`.
    pub fn covers(&self, name: &str) -> bool {
        self.0.get(name).is_some()
    }
}

impl FromIterator<NamePattern> for NameSet {
    fn from_iter<I: IntoIterator<Item = NamePattern>>(patterns: I) -> Self {
        let mut set = Self::default();
        patterns.into_iter().for_each(|pattern| set.insert(pattern));
        set
    }
}
