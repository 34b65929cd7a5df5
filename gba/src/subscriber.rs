//! Who a subscriber is, however the IMPI is spelt.

use std::borrow::Cow;
use std::fmt;

use unicode_normalization::UnicodeNormalization;

use crate::identity::{derived_imsi, is_imsi};
use crate::{Impi, MncDigits};

/// One name for all the spellings under which an HSS may serve one card: in any letter case, in any form that NFKC
/// makes the same, and for an IMSI bare or in the IMPI that TS 23.003 §13.3 derives with an MNC of either length.
///
/// Whatever is kept, counted or chosen for each subscriber goes by this, or a UE could escape it by its spelling. Keys
/// do not: the KDF takes the [`Impi`] as it came. Like that, it has no `Display`, and its `Debug` hides it.
///
/// ```
/// # use bsf_gba::Impi;
/// let card = Impi::new("001010000000001@IMS.mnc010.mcc001.3gppnetwork.org")?.subscriber();
/// assert_eq!(card, Impi::new("001010000000001")?.subscriber());
/// assert_eq!(Impi::new("Alice@Home.Example")?.subscriber().as_str(), "alice@home.example");
/// # Ok::<(), bsf_gba::Invalid>(())
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubscriberId(Box<str>);

impl Impi {
    /// The subscriber whom this IMPI names.
    pub fn subscriber(&self) -> SubscriberId {
        let folded = fold_beyond_ascii(self.as_str());
        SubscriberId(derived_imsi(&folded).unwrap_or(&folded).to_ascii_lowercase().into())
    }
}

fn fold_beyond_ascii(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    // Σ has two small forms. A small letter may compose with a mark where its capital does not.
    text.nfkc().flat_map(char::to_lowercase).map(|letter| if letter == 'ς' { 'σ' } else { letter }).nfkc().collect()
}

impl SubscriberId {
    /// The IMSI, if the IMPI is nothing but a name for one; otherwise the IMPI in NFKC and lower case.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The IMSI, if the IMPI is nothing but a name for one.
    pub fn imsi(&self) -> Option<&str> {
        self.leading_imsi().filter(|imsi| imsi.len() == self.0.len())
    }

    /// The domains that the subscriber's IMPI may have, in lower case: for an IMSI, one for each length of the MNC.
    pub fn domains(&self) -> impl Iterator<Item = String> {
        let domain = |impi: &str| impi.rsplit_once('@').map(|(_, domain)| domain.to_owned());
        let derived = move |digits| domain(Impi::from_private_id(self.imsi()?, digits).ok()?.as_str());
        domain(&self.0).into_iter().chain([MncDigits::Two, MncDigits::Three].into_iter().filter_map(derived))
    }

    /// What a limit on vectors counts by. Some HSSs ignore the domain behind an IMSI, so here it does not count. This
    /// may join two subscribers: use it to hold back, and never to grant.
    pub fn for_limits(&self) -> &str {
        self.leading_imsi().unwrap_or(&self.0)
    }

    fn leading_imsi(&self) -> Option<&str> {
        let (digits, rest) = self.0.split_at(self.0.bytes().take_while(u8::is_ascii_digit).count());
        (is_imsi(digits.as_bytes()) && (rest.is_empty() || rest.starts_with('@'))).then_some(digits)
    }
}

impl fmt::Debug for SubscriberId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SubscriberId(..)")
    }
}
