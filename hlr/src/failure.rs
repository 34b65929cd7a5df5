//! Why a dialogue gave no result.

use gba::Refusal;
use gsm_map::operations::errors::{error_codes, error_name};
use sccp::ReturnCause;

/// Why an HLR gave no result. None holds a key or an identity, so each may be logged.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// A MAP error, by its code (TS 29.002 §17.6.6).
    #[error("the HLR answered with the error {} ({})", error_name(*.0), .0)]
    Error(i64),
    /// TS 29.002 §8.5.2.1: the HLR has no vector to give.
    #[error("the HLR's result is empty")]
    Empty,
    /// An abort, or a rejected component.
    #[error("the HLR refused: {0}")]
    Refused(String),
    /// An abort or a rejection for lack of resources.
    #[error("the HLR is short of resources")]
    HlrBusy,
    /// A message that cannot be read, or that the procedures do not allow.
    #[error("the HLR's answer cannot be used: {0}")]
    Unusable(&'static str),
    /// SCCP gave our message back.
    #[error("the SS7 network returned the message: {0}")]
    Returned(ReturnCause),
    /// The route has no mobile global title for the IMSI.
    #[error("no E.214 prefix is configured for this IMSI")]
    NoTitle,
    /// No gateway is active, or each says that the destination is unavailable.
    #[error("no gateway reaches the HLR")]
    Unreachable,
    /// Every gateway that reaches the HLR reports congestion, or has too much to send.
    #[error("the way to the HLR is congested")]
    Congested,
    /// The limit of open dialogues is reached.
    #[error("too many dialogues are open")]
    TooManyDialogues,
    /// The HLR has been asked as often as its rate allows.
    #[error("the source's `rate` is used up")]
    OverRate,
    /// The dialogue did not end in time.
    #[error("the HLR did not answer in time")]
    Timeout,
}

impl Failure {
    /// The MAP error `unknownSubscriber`.
    pub const UNKNOWN_SUBSCRIBER: Self = Self::Error(error_codes::UNKNOWN_SUBSCRIBER);

    /// What the same case gives on Zh.
    pub fn refusal(&self) -> Refusal {
        match self {
            Self::Error(error_codes::UNKNOWN_SUBSCRIBER) | Self::NoTitle => Refusal::IdentityUnknown,
            Self::Error(error_codes::RESOURCE_LIMITATION)
            | Self::Returned(ReturnCause::SubsystemCongestion | ReturnCause::NetworkCongestion)
            | Self::HlrBusy
            | Self::Congested
            | Self::TooManyDialogues
            | Self::OverRate => Refusal::Overloaded,
            Self::Error(_) | Self::Empty | Self::Refused(_) => Refusal::HssFailure,
            Self::Unusable(problem) => Refusal::UnusableVector(problem),
            Self::Returned(_) | Self::Unreachable | Self::Timeout => Refusal::HssUnreachable,
        }
    }
}
