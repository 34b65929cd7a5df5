//! What a NAF keeps of a bootstrap or a push, and its stored form. Later releases must read what this one writes.
//!
//! A record is: the version, 1; the GBA type; the expiry in 8 octets, big-endian; the ME's key; 0, or 1 and the UICC's
//! key; 0, or 1 and the USS. A USS is: its key choice; the number of flags; 4 octets for each; and to the end of the
//! record each identity, with a line feed after it.

use std::fmt;

use zeroize::Zeroizing;

use crate::ub::UnreadableRecord;
use crate::{GbaType, KeyChoice, NafKey, Secret, Uss};

const VERSION: u8 = 1;
/// Each is stored as its position here.
const GBA_TYPES: [GbaType; 3] = [GbaType::Aka, GbaType::Gsm, GbaType::Digest];
const KEY_CHOICES: [Option<KeyChoice>; 4] =
    [None, Some(KeyChoice::Me), Some(KeyChoice::Uicc), Some(KeyChoice::MeOrUicc)];

/// The octets of a subscriber's identities in a header. Servers commonly refuse a header of 8 KiB.
const MAX_IDENTITIES: usize = 4096;
const MAX_FLAGS: usize = 64;

/// A subscriber's keys for one NAF_Id, and the settings that go with them.
pub struct Association {
    pub(super) me_key: NafKey,
    pub(super) uicc_key: Option<NafKey>,
    expiry: i64,
    pub(super) gba_type: GbaType,
    pub(super) uss: Option<Settings>,
}

/// What a header can carry of a USS.
pub(super) struct Settings {
    pub identities: Vec<String>,
    pub flags: Vec<u32>,
    pub key_choice: Option<KeyChoice>,
}

impl Settings {
    fn new<'a>(identities: impl Iterator<Item = &'a str>, flags: &[u32], key_choice: Option<KeyChoice>) -> Self {
        // §G.3. It allows a backslash, which a reader of quoted strings would take for an escape.
        let fits = |c: u8| (b' '..=b'~').contains(&c) && c != b'"' && c != b'\\';
        let mut size = 0;
        let identities = identities.filter(|identity| !identity.is_empty() && identity.bytes().all(fits));
        let identities = identities.take_while(|identity| {
            size += identity.len() + r#""","#.len();
            size <= MAX_IDENTITIES
        });
        let flags = flags.iter().copied().take(MAX_FLAGS).collect();
        Self { identities: identities.map(str::to_owned).collect(), flags, key_choice }
    }
}

impl Association {
    /// From what the BSF gave. `expiry` is in Unix seconds, and `uss` is the one of the NAF's service.
    ///
    /// Of the USS it keeps 64 flags and 4 KiB of identities, less those that annex G cannot write.
    pub fn new(me_key: NafKey, uicc_key: Option<NafKey>, expiry: i64, gba_type: GbaType, uss: Option<&Uss>) -> Self {
        let uss = uss.map(|uss| Settings::new(uss.uids.iter().map(String::as_str), &uss.flags, uss.key_choice));
        Self { me_key, uicc_key, expiry, gba_type, uss }
    }

    /// When the keys expire, in Unix seconds.
    pub fn expiry(&self) -> i64 {
        self.expiry
    }

    /// For a store. It holds the keys in clear.
    pub fn to_record(&self) -> Zeroizing<Vec<u8>> {
        // With room for all, so that no copy of a key is left behind.
        let mut record = Zeroizing::new(Vec::with_capacity(80 + 4 * MAX_FLAGS + MAX_IDENTITIES));
        record.extend([VERSION, position(&GBA_TYPES, self.gba_type)]);
        record.extend(self.expiry.to_be_bytes());
        record.extend(self.me_key.expose());
        record.push(self.uicc_key.is_some().into());
        record.extend(self.uicc_key.iter().flat_map(Secret::expose));
        record.push(self.uss.is_some().into());
        if let Some(uss) = &self.uss {
            record.extend([position(&KEY_CHOICES, uss.key_choice), uss.flags.len() as u8]);
            record.extend(uss.flags.iter().flat_map(|flag| flag.to_be_bytes()));
            record.extend(uss.identities.iter().flat_map(|identity| identity.bytes().chain([b'\n'])));
        }
        record
    }

    /// Reads what [`to_record`](Self::to_record) wrote, in this release or an earlier one.
    pub fn from_record(record: &[u8]) -> Result<Self, UnreadableRecord> {
        Self::read(record).ok_or(UnreadableRecord)
    }

    fn read(record: &[u8]) -> Option<Self> {
        let [VERSION, gba_type, rest @ ..] = record else { return None };
        let (expiry, rest) = rest.split_first_chunk()?;
        let (me_key, rest) = rest.split_first_chunk()?;
        let (uicc_key, rest) = match rest {
            [0, rest @ ..] => (None, rest),
            [1, rest @ ..] => rest.split_first_chunk().map(|(key, rest)| (Some(Secret::new(*key)), rest))?,
            _ => return None,
        };
        let uss = match rest {
            [0] => None,
            [1, key_choice, flags, rest @ ..] => {
                let (flags, identities) = rest.split_at_checked(4 * usize::from(*flags))?;
                let flags: Vec<_> = flags.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect();
                let identities = str::from_utf8(identities).ok().filter(|all| all.is_empty() || all.ends_with('\n'))?;
                Some(Settings::new(identities.lines(), &flags, *KEY_CHOICES.get(usize::from(*key_choice))?))
            }
            _ => return None,
        };
        let gba_type = *GBA_TYPES.get(usize::from(*gba_type))?;
        Some(Self { me_key: Secret::new(*me_key), uicc_key, expiry: i64::from_be_bytes(*expiry), gba_type, uss })
    }
}

fn position<T: PartialEq>(all: &[T], one: T) -> u8 {
    all.iter().take_while(|other| **other != one).count() as u8
}

impl fmt::Debug for Association {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Association").field("expiry", &self.expiry).finish_non_exhaustive()
    }
}
