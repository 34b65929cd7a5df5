//! A command's or group's grammar, with its names resolved.

use dictionaries::{AvpKey, RuleSpec};

use crate::Avp;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Grammar {
    pub(super) rules: Vec<Rule>,
    /// How many AVPs that no rule names may occur: `*[ AVP ]`.
    pub(super) max_others: u32,
    /// How many rules at the start have a fixed place.
    pub(super) leading: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Rule {
    pub(super) key: AvpKey,
    /// Its place among the dictionary's AVPs.
    pub(super) definition: usize,
    pub(super) min: u32,
    pub(super) max: u32,
}

impl Grammar {
    /// Fails with the name that `find` does not know.
    pub(super) fn resolve(specs: &[RuleSpec], find: impl Fn(&str) -> Option<(usize, AvpKey)>) -> Result<Self, &str> {
        let mut grammar = Self::default();
        for spec in specs {
            if spec.name == "AVP" {
                grammar.max_others = spec.max;
                continue;
            }
            let (definition, key) = find(&spec.name).ok_or(spec.name.as_str())?;
            if let Some(earlier) = grammar.rules.iter_mut().find(|rule| rule.definition == definition) {
                earlier.min = earlier.min.saturating_add(spec.min);
                earlier.max = earlier.max.saturating_add(spec.max);
                continue;
            }
            if spec.fixed && grammar.leading == grammar.rules.len() {
                grammar.leading += 1;
            }
            grammar.rules.push(Rule { key, definition, min: spec.min, max: spec.max });
        }
        Ok(grammar)
    }

    /// The rule for an AVP. Senders mostly keep the grammar's order, so the search starts at the last match.
    #[inline]
    pub(super) fn rule_for(&self, avp: Avp<'_>, last: usize) -> Option<usize> {
        let (before, after) = self.rules.split_at(last);
        let among = |rules: &[Rule]| rules.iter().position(|rule| avp.is(rule.key));
        among(after).map(|at| last + at).or_else(|| among(before))
    }
}
