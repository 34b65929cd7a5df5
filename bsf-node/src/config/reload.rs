//! What a reload cannot change.

use text::error::Result;

use super::{Config, Findings, Store};

impl Config {
    /// Puts back what only a restart can change, and names it.
    ///
    /// The mixture must pass the checks that each file passed: a BSF that is told to be a relay must not become both.
    pub(crate) fn keep_fixed(&mut self, old: &Self) -> Result<Vec<&'static str>> {
        let mut fixed = Vec::new();
        macro_rules! keep {
            ($key:literal, $($field:ident).+, $part:expr) => {
                if $part(&self.$($field).+) != $part(&old.$($field).+) {
                    self.$($field).+ = old.$($field).+.clone();
                    fixed.push($key);
                }
            };
        }
        // The table's other keys decide who is served, and must not wait for the restart.
        macro_rules! keep_listen {
            ($key:literal, $table:ident) => {
                if self.$table.as_ref().map(|new| &new.listen) != old.$table.as_ref().map(|old| &old.listen) {
                    match (&mut self.$table, &old.$table) {
                        (Some(new), Some(old)) => new.listen = old.listen.clone(),
                        (new, old) => *new = old.clone(),
                    }
                    fixed.push($key);
                }
            };
        }
        keep!("node.host", node.host, Clone::clone);
        keep!("node.realm", node.realm, Clone::clone);
        keep!("node.listen", node.listen, Clone::clone);
        keep!("the presence of [bsf]", bsf, Option::is_some);
        // All of the table: the new server's keys would hide the old server's entries.
        keep!("store.url", store, |store: &Option<Store>| store.as_ref().map(Store::place));
        keep!("admin.listen", admin, Clone::clone);
        keep_listen!("ub.listen", ub);
        keep_listen!("nbsp.listen", nbsp);
        keep_listen!("ua.listen", ua);
        if let Some((new, old)) = self.ua.as_mut().zip(old.ua.as_ref())
            && new.push_listen != old.push_listen
        {
            new.push_listen = old.push_listen.clone();
            fixed.push("ua.push_listen");
        }

        if !fixed.is_empty() {
            let mut findings = Findings::default();
            self.check(&mut findings);
            if let Some(error) = findings.first_error() {
                anyhow::bail!("restart the node: without the change of {}, {error}", fixed.join(" and "));
            }
        }
        Ok(fixed)
    }
}
