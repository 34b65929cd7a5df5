//! For which NAFs another network's Zn-Proxy may speak.
//!
//! Policy goes by Origin-Host, and a partner's own CA can write any name into its certificate. Without this rule, its
//! proxy could claim the name, and so the keys, of a NAF of ours or of another partner.

use gba::Denial;

use crate::domains::Domains;

/// The proxies of each domain. A domain of our own has none.
pub struct Partners(Domains<Vec<String>>);

impl Partners {
    /// `proxies` pairs each proxy with each domain that it speaks for.
    pub fn new<'a>(own: impl Iterator<Item = &'a str>, proxies: impl Iterator<Item = (&'a str, &'a str)>) -> Self {
        let mut domains = Domains::<Vec<String>>::default();
        for domain in own {
            domains.entry(domain);
        }
        for (proxy, domain) in proxies {
            domains.entry(domain).push(proxy.to_owned());
        }
        Self(domains)
    }

    /// A NAF belongs to the network whose domain is the longest suffix of its name. A proxy may be a NAF itself.
    pub fn check(&self, proxy: &str, naf: &str) -> Result<(), Denial> {
        let proxies = self.0.find(naf.as_bytes(), Some);
        let its_own = proxies.is_some_and(|proxies| proxies.iter().any(|known| known.eq_ignore_ascii_case(proxy)));
        (its_own || naf.eq_ignore_ascii_case(proxy)).then_some(()).ok_or(Denial::ForeignNaf)
    }
}
