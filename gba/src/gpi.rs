//! The GBA-Push-Info: its layout and its protection (TS 33.223 §5.3).

use std::ops::RangeInclusive;

use aes::{Aes128Enc, Block};
use ctr::CtrCore;
use ctr::cipher::{KeyIvInit, StreamCipherCore};
use smallvec::SmallVec;
use subtle::ConstantTimeEq;

use crate::counter::Ctr16BE;
use crate::mac::Hmac;
use crate::names::is_host_name;
use crate::{Derivation, Field, Invalid, NafId, Ptid, Rand, Secret};

const VERSION: u8 = 1;
const MAC_LENGTH: usize = 4;
/// After the first octet, RAND, AUTN and a length octet.
const LABEL_AT: usize = 34;
/// Two length octets, a NAF_Id with an FQDN of one octet, and Key_LT.
const SHORTEST_SECRET: usize = 12;
const NTP_TO_UNIX: i64 = 2_208_988_800;
/// The Unix times that Key_LT can hold by the 2036 rule of RFC 4330 §3: 1968 to 2104.
const EXPIRIES: RangeInclusive<i64> = (1 << 31) - NTP_TO_UNIX..=(3 << 31) - 1 - NTP_TO_UNIX;

/// A GPI's octets. Usual ones need no allocation.
pub(crate) type GpiOctets = SmallVec<[u8; 128]>;

/// Where the keys of a push are made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Mode {
    /// GBA_ME: in the handset.
    #[default]
    Me,
    /// GBA_U: on the card.
    Uicc,
}

impl std::fmt::Display for Mode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if *self == Self::Me { "GBA_ME" } else { "GBA_U" })
    }
}

/// The two readings of which octets §5.3.4 encrypts. Which one is meant is unconfirmed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum GpiLengths {
    /// One span, from the length octet of NAF_Id to the end of the P-TID.
    #[default]
    Encrypted,
    /// One key stream over NAF_Id, Key_LT and the P-TID; their two length octets stay in clear.
    Clear,
}

/// Why a GPI cannot be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GpiError {
    /// It ends too soon.
    #[error("the GPI is cut short: it ends in {0}")]
    Truncated(&'static str),
    /// Its version is not 1.
    #[error("the GPI has version {0}, and only version 1 is defined")]
    Version(u8),
    /// Its MAC is wrong.
    #[error("the GPI's MAC is wrong: it was damaged, or made for another IMPI")]
    Mac,
    /// Its MAC is right, yet the decrypted part fits neither reading.
    #[error("the GPI's MAC is right, but its encrypted part does not hold a NAF_Id, a lifetime and a P-TID")]
    Content,
}

/// The encrypted part of a GPI.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct GpiContent<'a> {
    /// Whose key this is.
    pub naf_id: NafId<'a>,
    /// When the key expires, in Unix seconds.
    pub expiry: i64,
    /// The NAF's name for the security association.
    pub ptid: Ptid<'a>,
    /// The reading under which it is encrypted.
    pub lengths: GpiLengths,
}

impl<'a> GpiContent<'a> {
    /// Checks that a GPI can hold these values.
    pub(crate) fn new(naf_id: NafId<'a>, expiry: i64, ptid: Ptid<'a>, lengths: GpiLengths) -> Result<Self, Invalid> {
        if naf_id.len() > usize::from(u8::MAX) {
            return Err(Field::NafId.invalid("is longer than the 255 octets that a GPI can hold"));
        }
        if !EXPIRIES.contains(&expiry) {
            return Err(Field::Lifetime.invalid("is outside the years 1968 to 2104 that a GPI can hold"));
        }
        Ok(Self { naf_id, expiry, ptid, lengths })
    }

    /// Makes the GPI. `label` has at most 255 octets.
    pub(crate) fn seal(&self, keys: &Derivation, mode: Mode, rand: &Rand, autn: &[u8; 16], label: &str) -> GpiOctets {
        let (fqdn, ptid) = (self.naf_id.fqdn().as_bytes(), self.ptid.as_str().as_bytes());
        let secret_from = LABEL_AT + label.len();
        let mac_from = secret_from + 1 + self.naf_id.len() + 4 + 1 + ptid.len();
        let mut gpi = GpiOctets::from_elem(0, mac_from + MAC_LENGTH);
        let mut rest = &mut gpi[..];
        let mut put =
            |field: &[u8]| rest.split_off_mut(..field.len()).expect("the length adds up").copy_from_slice(field);
        put(&[VERSION << 4 | u8::from(mode == Mode::Uicc)]);
        put(rand);
        put(autn);
        put(&[label.len() as u8]);
        put(label.as_bytes());
        put(&[self.naf_id.len() as u8]);
        put(fqdn);
        put(self.naf_id.ua());
        put(&((self.expiry + NTP_TO_UNIX) as u32).to_be_bytes());
        put(&[ptid.len() as u8]);
        put(ptid);

        let protection = Protection::new(keys);
        let (body, mac) = gpi.split_at_mut(mac_from);
        protection.cipher(&mut body[secret_from..], self.lengths);
        mac.copy_from_slice(&protection.mac(body));
        gpi
    }

    fn parse(plain: &[u8], lengths: GpiLengths) -> Option<GpiContent<'static>> {
        let (naf_id, rest) = counted(plain)?;
        let (key_lt, rest) = rest.split_first_chunk()?;
        let (ptid, []) = counted(rest)? else { return None };
        let since_1900 = i64::from(u32::from_be_bytes(*key_lt));
        let era = if since_1900 < 1 << 31 { 1 << 32 } else { 0 };
        Some(GpiContent {
            naf_id: NafId::parse(naf_id).ok()?.into_owned(),
            expiry: era + since_1900 - NTP_TO_UNIX,
            ptid: Ptid::new(ptid).ok()?.into_owned(),
            lengths,
        })
    }
}

/// Splits off a value that follows its length octet.
fn counted(octets: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = octets.split_first()?;
    rest.split_at_checked(usize::from(*length))
}

/// The keys that protect one GPI (§5.3.2).
struct Protection {
    integrity: Secret<32>,
    confidentiality: Secret<32>,
    iv: Secret<32>,
}

/// Only the 128 least significant bits of the KDF's output are key bits.
fn low_half(key: &Secret<32>) -> &[u8; 16] {
    key.expose().last_chunk().expect("32 octets hold 16")
}

impl Protection {
    fn new(keys: &Derivation) -> Self {
        let [integrity, confidentiality, iv] = keys.derive_each([b"GPI_integrity", b"GPI_confidentiality", b"GPI_IV"]);
        Self { integrity, confidentiality, iv }
    }

    /// §5.3.3: HMAC-SHA256-32 over the whole GPI, with zeros in place of the MAC.
    fn mac(&self, body: &[u8]) -> [u8; MAC_LENGTH] {
        let mut mac = Hmac::new(low_half(&self.integrity));
        mac.update(body);
        mac.update(&[0; MAC_LENGTH]);
        *mac.finish().expose().first_chunk().expect("32 octets hold 4")
    }

    /// Encrypts or decrypts the part from the length octet of NAF_Id to the end of the P-TID.
    fn cipher(&self, secret: &mut [u8], lengths: GpiLengths) {
        if lengths == GpiLengths::Encrypted {
            return self.apply_key_stream(secret);
        }
        // The P-TID's length octet steps aside, so that the three values are one span.
        let through_ptid_length = 1..secret.len().min(1 + usize::from(secret[0]) + 4 + 1);
        secret[through_ptid_length.clone()].rotate_right(1);
        self.apply_key_stream(&mut secret[2..]);
        secret[through_ptid_length].rotate_left(1);
    }

    /// §5.3.4: AES-128 in counter mode.
    fn apply_key_stream(&self, data: &mut [u8]) {
        let (key, iv) = (low_half(&self.confidentiality), low_half(&self.iv));
        // Padded to whole blocks, so that one call does all: each call spreads the round keys anew.
        let mut blocks = SmallVec::<[Block; 8]>::from_elem(Block::default(), data.len().div_ceil(16));
        Block::slice_as_flattened_mut(&mut blocks)[..data.len()].copy_from_slice(data);
        CtrCore::<Aes128Enc, Ctr16BE>::new(key.into(), iv.into()).apply_keystream_blocks(&mut blocks);
        data.copy_from_slice(&Block::slice_as_flattened(&blocks)[..data.len()]);
    }
}

/// A received GPI, as far as it can be read without keys.
#[derive(Debug, Clone, Copy)]
pub struct Gpi<'a> {
    octets: &'a [u8],
    rand: &'a Rand,
    autn: &'a [u8; 16],
    label: &'a [u8],
    secret: &'a [u8],
    mac: &'a [u8; MAC_LENGTH],
}

/// One field of a GPI, for showing it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct GpiField<'a> {
    /// Its name in §5.3.5.
    pub name: &'static str,
    /// Where it begins.
    pub offset: usize,
    /// Its octets as they are sent.
    pub octets: &'a [u8],
    /// Whether those octets are encrypted.
    pub encrypted: bool,
}

impl<'a> Gpi<'a> {
    /// Checks the version and the layout.
    pub fn parse(octets: &'a [u8]) -> Result<Self, GpiError> {
        let (first, rest) = octets.split_first().ok_or(GpiError::Truncated("the version"))?;
        if first >> 4 != VERSION {
            return Err(GpiError::Version(first >> 4));
        }
        let (rand, rest) = rest.split_first_chunk().ok_or(GpiError::Truncated("RAND"))?;
        let (autn, rest) = rest.split_first_chunk().ok_or(GpiError::Truncated("AUTN"))?;
        let (label, rest) = counted(rest).ok_or(GpiError::Truncated("App_Lbl"))?;
        let parts = rest.split_last_chunk().filter(|(secret, _)| secret.len() >= SHORTEST_SECRET);
        let (secret, mac) = parts.ok_or(GpiError::Truncated("the encrypted part"))?;
        Ok(Self { octets, rand, autn, label, secret, mac })
    }

    /// The U/M bit. The three reserved bits beside it are ignored (§5.3.5).
    pub fn mode(&self) -> Mode {
        if self.octets[0] & 1 == 0 { Mode::Me } else { Mode::Uicc }
    }

    /// RAND.
    pub fn rand(&self) -> &'a Rand {
        self.rand
    }

    /// AUTN, or AUTN* for GBA_U.
    pub fn autn(&self) -> &'a [u8; 16] {
        self.autn
    }

    /// App_Lbl, which may be empty.
    pub fn label(&self) -> &'a [u8] {
        self.label
    }

    /// Checks the MAC and decrypts, under whichever reading of the length octets fits.
    ///
    /// `keys` is [`Derivation::gba_me`] in both modes.
    pub fn open(&self, keys: &Derivation) -> Result<GpiContent<'static>, GpiError> {
        let body = &self.octets[..self.octets.len() - MAC_LENGTH];
        let protection = Protection::new(keys);
        if !bool::from(protection.mac(body).ct_eq(self.mac)) {
            return Err(GpiError::Mac);
        }
        let readings = [GpiLengths::Encrypted, GpiLengths::Clear].into_iter().filter_map(|lengths| {
            let mut plain = self.secret.to_vec();
            protection.cipher(&mut plain, lengths);
            GpiContent::parse(&plain, lengths)
        });
        // The lengths can add up under the wrong reading by chance, but the FQDN is then noise.
        readings.min_by_key(|content| !is_host_name(content.naf_id.fqdn())).ok_or(GpiError::Content)
    }

    /// The fields in order. The encrypted part is one field, unless what [`Gpi::open`] found in it is given.
    pub fn fields(&self, content: Option<&GpiContent<'_>>) -> Vec<GpiField<'a>> {
        let autn = if self.mode() == Mode::Me { "AUTN" } else { "AUTN*" };
        let mut layout = vec![("Ver, U/M", 1, false), ("RAND", 16, false), (autn, 16, false)];
        layout.extend([("Length App_Lbl", 1, false), ("App_Lbl", self.label.len(), false)]);
        let split = content.and_then(|content| {
            let ptid = content.ptid.as_str().len();
            Some((self.secret.len().checked_sub(ptid + 6)?, ptid, content.lengths == GpiLengths::Encrypted))
        });
        match split {
            Some((naf_id, ptid, lengths)) => layout.extend([
                ("Length NAF_Id", 1, lengths),
                ("NAF_Id", naf_id, true),
                ("Key_LT", 4, true),
                ("Length P-TID", 1, lengths),
                ("P-TID", ptid, true),
            ]),
            None => layout.push(("NAF_Id, Key_LT, P-TID", self.secret.len(), true)),
        }
        layout.push(("MAC", MAC_LENGTH, false));
        let mut end = 0;
        let field = |(name, length, encrypted)| {
            let offset = end;
            end += length;
            GpiField { name, offset, octets: &self.octets[offset..end], encrypted }
        };
        layout.into_iter().map(field).collect()
    }
}
