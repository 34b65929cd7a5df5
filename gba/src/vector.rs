//! Authentication vectors as the BSF holds them. Keys go in, and only an authorised request gets anything out.

use std::fmt;

use sha1::Sha1;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::{Field, Invalid, Ks, Refusal, Secret};

/// The random challenge of AKA.
pub type Rand = [u8; 16];

/// How a subscriber authenticates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum GbaType {
    /// With a USIM or ISIM: 3G GBA.
    #[default]
    Aka,
    /// With a SIM: 2G GBA (TS 33.220 annex I).
    Gsm,
    /// With a password: GBA_Digest (TS 33.220 annex M).
    Digest,
}

/// What the HSS gives for one authentication.
#[derive(Debug)]
pub enum Vector {
    /// A 3G quintet.
    Aka(AkaVector),
    /// A 2G triplet.
    Gsm(GsmVector),
    /// SIP Digest credentials.
    Digest(DigestVector),
}

fn sized<const N: usize>(octets: &[u8], problem: &'static str) -> Result<[u8; N], Refusal> {
    octets.try_into().map_err(|_| Refusal::UnusableVector(problem))
}

/// A 3G vector.
#[derive(Debug)]
pub struct AkaVector {
    pub(crate) rand: Rand,
    pub(crate) autn: [u8; 16],
    xres: Secret<16>,
    xres_length: usize,
    pub(crate) ks: Ks,
    pub(crate) mask: MacMask,
}

impl AkaVector {
    /// Checks the length of each part.
    pub fn new(rand: &[u8], autn: &[u8], xres: &[u8], ck: &[u8], ik: &[u8]) -> Result<Self, Refusal> {
        // TS 33.102 §6.3.7.
        if !(4..=16).contains(&xres.len()) {
            return Err(Refusal::UnusableVector("XRES is not 4 to 16 octets"));
        }
        let mut padded = [0; 16];
        padded[..xres.len()].copy_from_slice(xres);
        let ck = Secret::new(sized(ck, "CK is not 16 octets")?);
        let ik = Secret::new(sized(ik, "IK is not 16 octets")?);
        Ok(Self {
            rand: sized(rand, "RAND is not 16 octets")?,
            autn: sized(autn, "AUTN is not 16 octets")?,
            xres: Secret::new(padded),
            xres_length: xres.len(),
            ks: Ks::new(&ck, &ik),
            mask: MacMask::default(),
        })
    }

    /// As [`AkaVector::new`], from RAND ‖ AUTN as SIP-Authenticate holds them.
    pub fn from_challenge(rand_autn: &[u8], xres: &[u8], ck: &[u8], ik: &[u8]) -> Result<Self, Refusal> {
        let challenge: [u8; 32] = sized(rand_autn, "RAND and AUTN are not 32 octets")?;
        Self::new(&challenge[..16], &challenge[16..], xres, ck, ik)
    }

    /// Sets the hash that masks the MAC for GBA_U, as the HSS indicated.
    #[must_use]
    pub fn with_mask(mut self, mask: MacMask) -> Self {
        self.mask = mask;
        self
    }

    /// The challenge.
    pub fn rand(&self) -> &Rand {
        &self.rand
    }

    pub(crate) fn xres(&self) -> &[u8] {
        &self.xres.expose()[..self.xres_length]
    }

    pub(crate) fn autn_star(&self) -> [u8; 16] {
        self.mask.apply(&self.autn, &self.ks)
    }
}

/// The hash of IK that turns AUTN into AUTN* for GBA_U (TS 33.220 §5.3.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum MacMask {
    /// MAC* = MAC ⊕ Trunc(SHA-1(IK)).
    #[default]
    Sha1,
    /// MAC* = MAC ⊕ Trunc(SHA-256(IK)).
    Sha256,
}

impl MacMask {
    /// What the value of SHA-256-Indication, or its absence, asks for. This reading is unconfirmed.
    pub fn from_indication(indication: Option<u32>) -> Self {
        if indication == Some(1) { Self::Sha256 } else { Self::Sha1 }
    }

    /// Turns AUTN into AUTN*, and back.
    pub fn apply(self, autn: &[u8; 16], ks: &Ks) -> [u8; 16] {
        let mut masked = *autn;
        let mut mask_with = |hash: &[u8]| masked[8..].iter_mut().zip(hash).for_each(|(mac, mask)| *mac ^= mask);
        match self {
            Self::Sha1 => mask_with(&Sha1::digest(ks.ik())),
            Self::Sha256 => mask_with(&Sha256::digest(ks.ik())),
        }
        masked
    }
}

/// A 2G vector.
#[derive(Debug)]
pub struct GsmVector {
    pub(crate) rand: Rand,
    pub(crate) sres: Secret<4>,
    pub(crate) kc: Secret<8>,
}

impl GsmVector {
    /// Checks the length of each part.
    pub fn new(rand: &[u8], sres: &[u8], kc: &[u8]) -> Result<Self, Refusal> {
        Ok(Self {
            rand: sized(rand, "RAND is not 16 octets")?,
            sres: Secret::new(sized(sres, "SRES is not 4 octets")?),
            kc: Secret::new(sized(kc, "Kc is not 8 octets")?),
        })
    }
}

/// What the HSS knows of a password.
pub struct DigestVector {
    pub(crate) realm: String,
    pub(crate) hashes: Vec<Ha1>,
}

/// H(A1) under one algorithm.
pub(crate) struct Ha1 {
    pub(crate) algorithm: Option<String>,
    /// Hexadecimal, in lower case.
    pub(crate) digits: Zeroizing<String>,
}

impl Ha1 {
    fn new(algorithm: Option<&str>, digits: &str) -> Result<Self, Refusal> {
        if !matches!(digits.len(), 32 | 64) || !digits.bytes().all(|octet| octet.is_ascii_hexdigit()) {
            return Err(Refusal::UnusableVector("H(A1) is not 32 or 64 hexadecimal digits"));
        }
        Ok(Self { algorithm: algorithm.map(str::to_owned), digits: Zeroizing::new(digits.to_ascii_lowercase()) })
    }
}

impl DigestVector {
    /// Checks that H(A1) is an MD5 or SHA-256 value in hexadecimal, and that the realm can stand in a header.
    pub fn new(realm: &str, algorithm: Option<&str>, ha1: &str) -> Result<Self, Refusal> {
        let hashes = vec![Ha1::new(algorithm, ha1)?];
        if realm.is_empty() || realm.len() > 255 || realm.contains(char::is_control) {
            return Err(Refusal::UnusableVector("the Digest realm is not 1 to 255 octets of text"));
        }
        Ok(Self { realm: realm.to_owned(), hashes })
    }

    /// Adds H(A1) under another algorithm, as Alternate-Digest-Algorithm and Alternate-Digest-HA1 give it. A UE is
    /// then challenged with MD5 only if its first request names that algorithm.
    pub fn with_alternate(mut self, algorithm: &str, ha1: &str) -> Result<Self, Refusal> {
        self.hashes.push(Ha1::new(Some(algorithm), ha1)?);
        Ok(self)
    }
}

impl fmt::Debug for DigestVector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DigestVector").field("realm", &self.realm).finish_non_exhaustive()
    }
}

/// A card's report that a challenge's sequence number was not fresh (TS 33.102 §6.3.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Resync {
    /// The challenge that the card refused.
    pub rand: Rand,
    /// The card's own sequence number, concealed, and MAC-S.
    pub auts: [u8; 14],
}

impl Resync {
    /// From RAND ‖ AUTS, as SIP-Authorization holds them.
    pub fn parse(octets: &[u8]) -> Result<Self, Invalid> {
        let parts = octets.split_first_chunk().and_then(|(rand, auts)| Some((*rand, auts.try_into().ok()?)));
        let (rand, auts) = parts.ok_or(Field::Resync.invalid("is not the 30 octets of RAND and AUTS"))?;
        Ok(Self { rand, auts })
    }

    /// RAND ‖ AUTS.
    pub fn to_octets(&self) -> [u8; 30] {
        let mut octets = [0; 30];
        octets[..16].copy_from_slice(&self.rand);
        octets[16..].copy_from_slice(&self.auts);
        octets
    }
}
