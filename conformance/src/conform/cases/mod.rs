//! The cases, in the order in which they run.

mod answers;
mod errors;
mod keys;
mod peer;
mod refusals;
mod ub;
mod ub_failures;
mod zn;
mod zpn;

use super::run::{Outcome, Run};

/// How firmly a rule binds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Basis {
    /// The specification requires it.
    Must,
    /// The specification recommends it.
    Should,
    /// It rests on a reading that could not be checked against a specification.
    Unconfirmed,
}

impl Basis {
    pub(super) fn name(self) -> &'static str {
        ["must", "should", "unconfirmed"][self as usize]
    }

    pub(super) fn caveat(self) -> Option<&'static str> {
        match self {
            Self::Must => None,
            Self::Should => Some("the clause recommends this, and does not require it"),
            Self::Unconfirmed => Some("this case rests on an unconfirmed reading"),
        }
    }
}

pub(super) struct Rule {
    /// `group.case`.
    pub(super) name: &'static str,
    pub(super) basis: Basis,
    pub(super) clause: &'static str,
    pub(super) title: &'static str,
    pub(super) check: fn(&mut Run<'_>) -> Outcome,
}

impl Rule {
    const fn new(
        name: &'static str,
        basis: Basis,
        clause: &'static str,
        title: &'static str,
        check: fn(&mut Run<'_>) -> Outcome,
    ) -> Self {
        Self { name, basis, clause, title, check }
    }

    /// By its own name or its group's.
    pub(super) fn is_called(&self, name: &str) -> bool {
        self.name.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    }
}

/// Diameter's end with those that may cost the connection, since a node may be slow to trust a peer again (RFC 3539 §3.4.1).
pub(super) fn all() -> impl Iterator<Item = &'static Rule> {
    [
        peer::RULES,
        answers::RULES,
        zpn::RULES,
        keys::RULES,
        refusals::RULES,
        zn::RULES,
        errors::RULES,
        ub::RULES,
        ub_failures::RULES,
    ]
    .into_iter()
    .flatten()
}
