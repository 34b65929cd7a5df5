//! Why a NAF gets no key. No refusal holds a key or an identity, so each may be logged and sent to the NAF.

use crate::GussError;

/// Why a request is refused. Each adapter maps every variant to its own result code, so the list is exhaustive.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The NAF may not have what it asked for (5402, HTTP 403).
    #[error(transparent)]
    NotAuthorised(#[from] Denial),
    /// A value in the request is wrong (5004 with Failed-AVP, HTTP 400).
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The HSS does not know the subscriber (5401, HTTP 404).
    #[error("the HSS does not know this subscriber")]
    IdentityUnknown,
    /// The B-TID is unknown, expired or superseded (5403, HTTP 404).
    #[error("the B-TID is unknown, expired or superseded")]
    UnknownBtid,
    /// The HSS answered with another failure (5012).
    #[error("the HSS could not give a vector")]
    HssFailure,
    /// The HSS answered with success, but its vector or IMPI cannot be used (5012).
    #[error("the HSS's answer cannot be used: {0}")]
    UnusableVector(&'static str),
    /// The subscriber's GUSS cannot be read (5012).
    #[error("the subscriber's GUSS cannot be read: {0}")]
    BadGuss(#[from] GussError),
    /// No HSS is connected, or none answered in time (3002, HTTP 504).
    #[error("no HSS is connected and answering")]
    HssUnreachable,
    /// The node, or a rate limit, has no room for the request (3004, HTTP 503).
    #[error("too many requests: try again later")]
    Overloaded,
    /// The store is needed, and cannot be reached or cannot be written (3004, HTTP 503).
    #[error("the store of bootstraps cannot serve this request: try again later")]
    StoreUnreachable,
    /// The key may leave only with an audit record, and none can be written (3004, HTTP 503).
    #[error("the audit log cannot be written: try again later")]
    Unrecorded,
}

/// The rule that a request broke.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// No policy names the NAF.
    #[error("this NAF has no policy")]
    NoPolicy,
    /// The policy lacks `push`.
    #[error("this NAF may not push")]
    Push,
    /// The FQDN is not among the policy's `fqdns`.
    #[error("this NAF may not use this FQDN")]
    Fqdn,
    /// The FQDN is not in the certificate of the Zn-Proxy that vouches for the NAF.
    #[error("the Zn-Proxy's certificate does not cover this FQDN")]
    FqdnNotInCertificate,
    /// The NAF's name is not in the network of the Zn-Proxy that vouches for it.
    #[error("this NAF is not in the Zn-Proxy's network, or in its `realms`")]
    ForeignNaf,
    /// The Ua protocol identifier is the one that derives TMPIs (TS 33.220 §H.3).
    #[error("the Ua protocol identifier 0100000100 derives TMPIs, and is for no NAF")]
    TmpiProtocol,
    /// The GSID is not among the policy's `gsids`. Only a Zn-Proxy refuses this: a BSF leaves the USS out.
    #[error("this NAF may not ask for the USS of GSID {0}")]
    Gsid(u32),
    /// The policy lacks `allow_2g` or `allow_digest`.
    #[error("this NAF may not use keys of this GBA type")]
    GbaType,
    /// A GPI holds RAND and AUTN, which a SIM or a password cannot answer.
    #[error("GBA Push needs a subscriber with a USIM or ISIM")]
    PushNeedsAka,
    /// The key would outlive the BSF's maximum.
    #[error("the requested key lifetime is over the maximum of {0} seconds")]
    Lifetime(u64),
    /// GBA_U was asked for, and the GUSS does not say that the card is capable.
    #[error("the subscriber's UICC is not known to be capable of GBA_U")]
    UiccNotCapable,
    /// The subscriber lacks a USS that the policy requires.
    #[error("the subscriber lacks a USS that this NAF's policy requires")]
    RequiredUss,
    /// The interface is not among the policy's `interfaces`.
    #[error("this NAF's policy does not hold on this interface")]
    Interface,
    /// The HSS knows the subscriber, and refuses to give a vector for them.
    #[error("the HSS refuses GBA for this subscriber")]
    Hss,
}

/// A wrong value in a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{field} {problem}")]
#[non_exhaustive]
pub struct Invalid {
    /// The value at fault, for Failed-AVP or `invalidParams`.
    pub field: Field,
    /// What is wrong with it, as the end of a sentence.
    pub problem: &'static str,
}

/// A value in a NAF's request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Field {
    /// UE_Id.
    UeId,
    /// App_Lbl.
    AppLabel,
    /// NAF_Id.
    NafId,
    /// P-TID.
    Ptid,
    /// Key_LT.
    Lifetime,
    /// One of the GSIDs.
    Gsid,
    /// RAND and AUTS.
    Resync,
    /// The security features asked for.
    SecurityFeatures,
    /// B-TID.
    Btid,
}

impl Field {
    pub(crate) fn invalid(self, problem: &'static str) -> Invalid {
        Invalid { field: self, problem }
    }
}

impl std::fmt::Display for Field {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::UeId => "the UE's identity",
            Self::AppLabel => "the UICC application label",
            Self::NafId => "the NAF_Id",
            Self::Ptid => "the P-TID",
            Self::Lifetime => "the requested key lifetime",
            Self::Gsid => "a GSID",
            Self::Resync => "the resynchronisation data",
            Self::SecurityFeatures => "the list of security features",
            Self::Btid => "the B-TID",
        })
    }
}
