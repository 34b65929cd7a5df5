//! Finding the longest known suffix of a name.

use std::borrow::Cow;

use foldhash::HashMap;

/// No DNS name is longer, so a longer one costs no look-ups.
const MAX_NAME: usize = 255;

/// Values by domain, in any letter case.
#[derive(Default)]
pub(crate) struct Domains<T>(HashMap<Vec<u8>, T>);

impl<T: Default> Domains<T> {
    pub(crate) fn entry(&mut self, domain: &str) -> &mut T {
        self.0.entry(domain.as_bytes().to_ascii_lowercase()).or_default()
    }

    pub(crate) fn get(&self, domain: &[u8]) -> Option<&T> {
        self.0.get(domain).or_else(|| self.0.get(&*lower_case(domain)?))
    }

    /// What `pick` first makes of the values of `name` and of the domains above it, longest first.
    pub(crate) fn find<'a, U>(&'a self, name: &[u8], pick: impl Fn(&'a T) -> Option<U>) -> Option<U> {
        let name = lower_case(name.strip_suffix(b".").unwrap_or(name))?;
        let parent = |name: &&[u8]| name.iter().position(|&octet| octet == b'.').map(|dot| dot + 1);
        let mut suffixes = std::iter::successors(Some(&*name), |name| Some(&name[parent(name)?..]));
        suffixes.find_map(|suffix| pick(self.0.get(suffix)?))
    }
}

fn lower_case(name: &[u8]) -> Option<Cow<'_, [u8]>> {
    let folded =
        || if name.iter().any(u8::is_ascii_uppercase) { name.to_ascii_lowercase().into() } else { name.into() };
    (name.len() <= MAX_NAME).then(folded)
}
