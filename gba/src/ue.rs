//! The UE's processing of a GPI (TS 33.223 §5.1.4).

use std::collections::VecDeque;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::{AkaFailure, AkaResponse, Derivation, Gpi, GpiContent, GpiError, Impi, MacMask, Mode, NafKey, Rand, Sqn};
use crate::{NameSet, Usim};

/// The most SAs, and the most incomplete ones, that a UE keeps. The oldest makes room.
const MAX_SAS: usize = 256;

/// The kind of a UICC application.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ApplicationKind {
    /// Only one can be active.
    Usim,
    /// Any number can be active.
    Isim,
}

/// An application on the UICC that runs AKA.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct UiccApplication {
    /// USIM or ISIM.
    pub kind: ApplicationKind,
    /// Its application label (TS 31.101).
    pub label: Vec<u8>,
    /// Its subscriber.
    pub impi: Impi,
    /// Whether it is capable of GBA_U.
    pub gba_u: bool,
    card: Usim,
}

impl UiccApplication {
    /// A USIM that is capable of GBA_U.
    pub fn usim(label: impl Into<Vec<u8>>, impi: Impi, card: Usim) -> Self {
        Self { kind: ApplicationKind::Usim, label: label.into(), impi, gba_u: true, card }
    }

    /// An ISIM that is capable of GBA_U.
    pub fn isim(label: impl Into<Vec<u8>>, impi: Impi, card: Usim) -> Self {
        Self { kind: ApplicationKind::Isim, ..Self::usim(label, impi, card) }
    }
}

/// A security association with a NAF, as the UE holds it (table 5.2.3-1).
#[derive(Debug)]
#[non_exhaustive]
pub struct NafSa {
    /// RAND.
    pub rand: Rand,
    /// AUTN or AUTN*.
    pub autn: [u8; 16],
    /// The label of the application that answered.
    pub label: Vec<u8>,
    /// GBA_ME or GBA_U.
    pub mode: Mode,
    /// NAF_Id, the expiry time, and the P-TID, which is the uplink identity.
    pub content: GpiContent<'static>,
    /// Ks_NAF, or Ks_ext_NAF for GBA_U.
    pub ks_naf: NafKey,
    /// For GBA_U, Ks_int_NAF. A real card would keep it to itself.
    pub ks_int_naf: Option<NafKey>,
    /// The sequence number that the card accepted.
    pub sqn: Sqn,
    /// For GBA_U, the hash that masked the MAC.
    pub mask: Option<MacMask>,
}

impl NafSa {
    /// DL_SA_Id, `RAND@naf` (§5.2.2), with RAND in base64 as in a B-TID.
    pub fn downlink_id(&self) -> String {
        format!("{}@naf", STANDARD.encode(self.rand))
    }
}

/// Why a GPI made no new security association.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UeError {
    /// It cannot be read (steps 5 and 8). After a wrong MAC the SA is incomplete, and a sound copy completes it.
    #[error(transparent)]
    Gpi(#[from] GpiError),
    /// Its label names no application on this UICC.
    #[error("the GPI's label names no application on this UICC")]
    UnknownApplication,
    /// Its label names a USIM other than the active one (step 2b).
    #[error("the GPI's label names a USIM that is not the active one")]
    InactiveUsim,
    /// Its SA exists already (step 4a). This is no fault: NAFs repeat GPIs.
    #[error("the GPI was received before")]
    Duplicate,
    /// It asks for GBA_U of an application that cannot do it.
    #[error("the GPI asks for GBA_U, of which the card is not capable")]
    NotCapable,
    /// The card refused the challenge (step 6).
    #[error(transparent)]
    Card(#[from] AkaFailure),
    /// It comes from a NAF that the user does not accept (§4.3.4).
    #[error("the GPI comes from a NAF that this UE does not accept")]
    NafNotAccepted,
}

/// A Ks whose GPI failed its integrity check (step 8).
#[derive(Debug)]
struct Incomplete {
    application: usize,
    mode: Mode,
    rand: Rand,
    autn: [u8; 16],
    response: AkaResponse,
}

/// A handset with its UICC.
#[derive(Debug)]
pub struct Ue {
    applications: Vec<UiccApplication>,
    accepted_nafs: Option<NameSet>,
    sas: VecDeque<NafSa>,
    incomplete: VecDeque<Incomplete>,
}

impl Ue {
    /// A UE whose active application is this one. A GPI without a label goes to it (step 3).
    pub fn new(active: UiccApplication) -> Self {
        Self { applications: vec![active], accepted_nafs: None, sas: VecDeque::new(), incomplete: VecDeque::new() }
    }

    /// Adds an application that is not active. A GPI can activate an ISIM, but no USIM (step 2).
    pub fn install(&mut self, application: UiccApplication) {
        self.applications.push(application);
    }

    /// From now on accepts pushes only from these NAFs.
    pub fn accept_only(&mut self, fqdns: NameSet) {
        self.accepted_nafs = Some(fqdns);
    }

    /// The security associations, oldest first.
    pub fn sas(&self) -> impl Iterator<Item = &NafSa> {
        self.sas.iter()
    }

    /// Processes a GPI, and returns the security association that it made. SAs that expired by `now` are dropped first.
    pub fn receive(&mut self, gpi: &[u8], now: i64) -> Result<&NafSa, UeError> {
        self.sas.retain(|sa| sa.content.expiry > now);
        // The layout depends on the version, so step 5 comes first.
        let gpi = Gpi::parse(gpi)?;
        let position = self.choose_application(gpi.label())?;
        if self.sas.iter().any(|sa| sa.rand == *gpi.rand()) {
            return Err(UeError::Duplicate);
        }
        let (mode, rand, autn) = (gpi.mode(), *gpi.rand(), *gpi.autn());
        let response = self.establish_ks(position, &gpi)?;
        let application = &self.applications[position];
        let keys = Derivation::gba_me(&response.ks, &rand, &application.impi);
        let content = match gpi.open(&keys) {
            Ok(content) => content,
            Err(error) => {
                // The card will not answer this challenge again, so Ks is kept for an undamaged copy.
                keep(&mut self.incomplete, Incomplete { application: position, mode, rand, autn, response });
                return Err(error.into());
            }
        };
        if self.accepted_nafs.as_ref().is_some_and(|fqdns| !fqdns.covers(content.naf_id.fqdn())) {
            return Err(UeError::NafNotAccepted);
        }
        let internal_key = || Derivation::gba_u(&response.ks, &rand, &application.impi).naf_key(&content.naf_id);
        let sa = NafSa {
            rand,
            autn,
            label: application.label.clone(),
            mode,
            ks_naf: keys.naf_key(&content.naf_id),
            ks_int_naf: (mode == Mode::Uicc).then(internal_key),
            sqn: response.sqn,
            mask: response.mask,
            content,
        };
        Ok(keep(&mut self.sas, sa))
    }

    /// Steps 2 and 3.
    fn choose_application(&self, label: &[u8]) -> Result<usize, UeError> {
        let position = self.applications.iter().position(|application| label.is_empty() || application.label == label);
        match position.ok_or(UeError::UnknownApplication)? {
            position if position > 0 && self.applications[position].kind == ApplicationKind::Usim => {
                Err(UeError::InactiveUsim)
            }
            position => Ok(position),
        }
    }

    /// Step 4b, or else step 6.
    fn establish_ks(&mut self, position: usize, gpi: &Gpi<'_>) -> Result<AkaResponse, UeError> {
        let challenge = (position, gpi.mode(), gpi.rand(), gpi.autn());
        let known = self.incomplete.iter().position(|sa| (sa.application, sa.mode, &sa.rand, &sa.autn) == challenge);
        if let Some(sa) = known.and_then(|known| self.incomplete.remove(known)) {
            return Ok(sa.response);
        }
        let application = &mut self.applications[position];
        match gpi.mode() {
            Mode::Me => Ok(application.card.authenticate(gpi.rand(), gpi.autn())?),
            Mode::Uicc if !application.gba_u => Err(UeError::NotCapable),
            Mode::Uicc => {
                let response = application.card.authenticate_gba_u(gpi.rand(), gpi.autn())?;
                // A card holds one GBA_U Ks, and the new one has overwritten it.
                self.incomplete.retain(|sa| (sa.application, sa.mode) != (position, Mode::Uicc));
                Ok(response)
            }
        }
    }
}

fn keep<T>(queue: &mut VecDeque<T>, item: T) -> &T {
    if queue.len() == MAX_SAS {
        queue.pop_front();
    }
    queue.push_back(item);
    &queue[queue.len() - 1]
}
