//! A command's or group's grammar, with its names resolved.

use dictionaries::{AvpKey, DataType, RuleSpec};

use super::AvpDefinition;
use crate::Avp;
use crate::codec::is_identity;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Grammar {
    pub(super) rules: Vec<Rule>,
    /// How many AVPs that no rule names may occur: `*[ AVP ]`.
    pub(super) max_others: u32,
    /// How many rules at the start have a fixed place.
    pub(super) leading: usize,
    /// How many rules ask for at least one AVP.
    pub(super) required: usize,
    /// By the low octet of an AVP's code: the rule that is most likely its own.
    guesses: Vec<u8>,
}

pub(super) static ANYTHING: Grammar =
    Grammar { rules: Vec::new(), max_others: u32::MAX, leading: 0, required: 0, guesses: Vec::new() };

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Rule {
    pub(super) key: AvpKey,
    /// Its place among the dictionary's AVPs.
    pub(super) definition: usize,
    pub(super) min: u32,
    pub(super) max: u32,
    pub(super) usual: UsualValues,
}

/// The values that pass without a look at their AVP's definition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum UsualValues {
    All,
    OfLength(usize),
    Ascii,
    Identities,
    /// A bit for each Enumerated value from 0 to 63.
    Among(u64),
    None,
}

impl UsualValues {
    fn of(definition: &AvpDefinition) -> Self {
        match definition.data_type {
            DataType::OctetString => Self::All,
            DataType::Utf8String => Self::Ascii,
            DataType::DiameterIdentity => Self::Identities,
            DataType::Enumerated => {
                let small = definition.values.iter().map(|(_, value)| *value).filter(|value| (0..64).contains(value));
                Self::Among(small.fold(0, |bits, value| bits | 1 << value))
            }
            other => other.fixed_length().map_or(Self::None, Self::OfLength),
        }
    }

    #[inline(always)]
    pub(super) fn include(self, data: &[u8]) -> bool {
        match self {
            Self::All => true,
            Self::OfLength(length) => data.len() == length,
            Self::Ascii => data.is_ascii(),
            Self::Identities => is_identity(data),
            Self::Among(bits) => matches!(data, [0, 0, 0, value @ ..64] if bits >> value & 1 == 1),
            Self::None => false,
        }
    }
}

impl Grammar {
    /// Fails with the name that `find` does not know.
    pub(super) fn resolve<'d>(
        specs: &[RuleSpec],
        find: impl Fn(&str) -> Option<(usize, &'d AvpDefinition)>,
    ) -> Result<Self, &str> {
        let mut grammar = Self::default();
        for spec in specs {
            if spec.name == "AVP" {
                grammar.max_others = spec.max;
                continue;
            }
            let (definition, avp) = find(&spec.name).ok_or(spec.name.as_str())?;
            if let Some(earlier) = grammar.rules.iter_mut().find(|rule| rule.definition == definition) {
                earlier.min = earlier.min.saturating_add(spec.min);
                earlier.max = earlier.max.saturating_add(spec.max);
                continue;
            }
            if spec.fixed && grammar.leading == grammar.rules.len() {
                grammar.leading += 1;
            }
            let usual = UsualValues::of(avp);
            grammar.rules.push(Rule { key: avp.key, definition, min: spec.min, max: spec.max, usual });
        }
        grammar.required = grammar.rules.iter().filter(|rule| rule.min > 0).count();
        grammar.guesses = vec![0; 256];
        for (at, rule) in (0..=u8::MAX).zip(&grammar.rules) {
            grammar.guesses[usize::from(rule.key.code as u8)] = at;
        }
        Ok(grammar)
    }

    /// The rule for an AVP, and its place.
    #[inline(always)]
    pub(super) fn rule_for(&self, avp: Avp<'_>) -> Option<(usize, &Rule)> {
        let guess = usize::from(*self.guesses.get(usize::from(avp.code() as u8))?);
        match self.rules.get(guess) {
            Some(rule) if avp.is(rule.key) => Some((guess, rule)),
            _ => self.rules.iter().enumerate().find(|(_, rule)| avp.is(rule.key)),
        }
    }
}
